"""Where the method itself is out of its depth, however well a flow has converged."""

import numpy as np
from scipy.special import expit

from frgcore.flow.trust import Doubt, FillingIgnored, NothingJoinsCells
from frgcore.model.model import Model
from frgcore.model.shells import atoms_at
from frgcore.standard.bystanders import without_bystanders
from frgcore.standard.cell import primitive_cell
from frgcore.standard.links import Links
from frgcore.standard.scales import active_bandwidth

# One loop resums a weak interaction near the Fermi surface. At higher scales electrons form local moments or
# pairs, whose order comes far later: the Néel temperature of the cubic lattice stays near a 36th of its
# bandwidth, while Λc goes on rising with U.
_BANDWIDTH_OVER_SCALE = 20
STRONG_COUPLING = (
    f"strong coupling: Λc is above 1/{_BANDWIDTH_OVER_SCALE} of the bandwidth. The order is a hint only, and "
    "Λc is far above its true temperature."
)

_MISSED_FILLING = 0.05  # of the flat bands' states; a convention


def is_strongly_coupled(model: Model, critical_scale: float) -> bool:
    """False for the NaN of a flow that did not diverge."""
    if np.isnan(critical_scale):
        return False
    return _BANDWIDTH_OVER_SCALE * critical_scale > active_bandwidth(without_bystanders(model).model)


def doubts_of_model(model: Model, critical_scale: float) -> list[Doubt]:
    """For a flow on a lattice that has diverged."""
    if not model.dimension or np.isnan(critical_scale):
        return []
    atom = atoms_at(model.positions)
    links = Links.of_hoppings(model, atom) + Links.of_interaction(model, atom)
    if not links.bottleneck(atom.max() + 1):
        return [NothingJoinsCells()]
    return _doubts_of_filling(model, critical_scale)


def _doubts_of_filling(model: Model, scale: float) -> list[Doubt]:
    """The flow holds μ fixed. In bands narrower than its scale, that does not fix the filling."""
    if model.filling is None or not _flat_share(model, scale):
        return []
    flat = _flat_share(primitive_cell(model).model, scale)  # a supercell cuts any band into narrow ones
    at_scale = float(expit(-model.energies(model.sample_momenta()) / scale).mean())
    is_missed = flat and abs(at_scale - model.filling) > _MISSED_FILLING * flat
    return [FillingIgnored(model.filling, at_scale)] if is_missed else []


def _flat_share(model: Model, scale: float) -> float:
    """Of the bands that lie wholly within this of μ."""
    return float((abs(model.energies(model.sample_momenta())).max(axis=0) < scale).mean())
