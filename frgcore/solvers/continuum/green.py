"""The bare propagator on the rungs, in the forms from which its loops are integrated."""

from math import inf
from typing import NamedTuple

from frgcore.config.flow import Flow
from frgcore.model.model import Model
from frgcore.solvers.continuum.depth import Depth
from frgcore.solvers.continuum.rational import RationalGreen, is_worth_trying
from frgcore.solvers.continuum.rounding import Rounding
from frgcore.solvers.continuum.rungs import Rungs
from frgcore.solvers.continuum.torus import Tori

# Of the tolerance, for what a torus cuts off, by dimension. With fewer axes tables are cheaper, and reach
# deeper, so that their errors add up over more rungs.
_SHARE_OF_TAIL = {0: 0.0, 1: 0.1, 2: 0.5, 3: 1.0}


class Accuracy(NamedTuple):
    """`tolerance` is for one panel's estimated error in ω S, in units of 1/bandwidth.

    The true error of a whole integral is seldom larger. A torus may cut off `tail` times as much. The check
    of a flow needs no scale below its `end`, and no mesh with more points than the flow's `finest`.
    """

    tolerance: float = 2e-3
    tail: float = 1.0
    end: float = 0.0
    finest: float = inf


class Green:
    """Shared by the loops between several sets of bonds. `tolerance` is that of ω S, an inverse energy."""

    def __init__(self, model: Model, flow: Flow, accuracy: Accuracy, symmetry: bool = True) -> None:
        low, high = model.band_edges()
        bandwidth = high - low or 1.0
        dear = model.dimension == 3 and model.orbitals > 1
        self.model, self.rungs = model, Rungs(flow, Depth.of(model, (low, high)), accuracy.end, dear)
        self.tolerance = accuracy.tolerance / bandwidth
        self.broad_rung = self.rungs.nearest(bandwidth)  # at which no feature is narrow yet
        self.rational = RationalGreen(model) if is_worth_trying(model) else None
        self.rounding = Rounding(self.rational, self.rungs, self.tolerance) if self.rational else None
        tail = _SHARE_OF_TAIL[model.dimension] * accuracy.tail * self.tolerance
        self.tori = Tori(model, self.rungs, tail, accuracy.finest, symmetry)
