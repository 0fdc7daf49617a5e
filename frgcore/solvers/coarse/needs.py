"""The limits and the cost of `mesh: auto`."""

from math import inf

import numpy as np

from frgcore.config.flow import CompleteFlow, Flow
from frgcore.config.method import Tufrg
from frgcore.errors import InputError
from frgcore.model.symmetry.sectors import idle_orbitals
from frgcore.solvers.channels import CHANNELS
from frgcore.solvers.coarse.tiers import tiers_of
from frgcore.solvers.cost import COMPLEX_BYTES, EVALUATIONS, SPARE_LOOPS, Cost, bytes_of_tables
from frgcore.solvers.needs import Needs
from frgcore.solvers.regulators import regulator_of
from frgcore.solvers.tufrg.needs import sizes_on

# Of a typical flow.
_RIDERS, _MATRICES_OF_RIDER = 100, 40
_POINTS_OF_GREEN, _ELEMENTS_OF_GREEN = 2e6, 2**25
_STATES = 15  # the integrator's copies, and the tape
_BYTES_OF_LONG_CROSSTALK = 1700  # on every rank, for each independent column in each cell of the long bonds
_BYTES_OF_LONG_COLUMN = 600  # for each bond squared

# The time, as benchmarks/estimates.py measures it.
_SHARE_OF_STEPS = 0.55  # of `EVALUATIONS`, with the riders' products
_FLOPS_OF_LOOPS = 1.4e10  # of the riders, in a layer with one orbital and hoppings to the next cells
_LOOPS_OF_LONG_BONDS = 3.5  # times as much: they search twice, and add the tail of the pairing
_LOOPS_IN_3D = 10  # times as much, with several orbitals
_POWER_OF_HOPS = 1.25  # they raise the polynomials' degree, and fold the Fermi surface
_STRONG = 0.1  # of the largest hopping between cells


class AutomaticNeeds(Needs[Tufrg]):
    def check(self, flow: Flow) -> None:
        if flow.integrator == "euler":
            raise InputError(
                "flow.integrator: euler needs a fixed method.mesh; give one, or leave euler out."
            )

    def cost(self, flow: CompleteFlow, ranks: int) -> Cost:
        """The time of a flow that needs one tier more than it must; the memory of the last."""
        model, method, n = self.model, self.method, self.model.orbitals
        tiers = tiers_of(model, self.propagator, method)
        usually, bonds = tiers.all[: len(tiers.coarser) + 1 + max(tiers.required, 1)], tiers.first.bonds
        *sizes, last = (
            sizes_on(model, self.propagator, method, tier.mesh, tier.bonds, ranks)
            for tier in (*usually, tiers.all[-1])
        )
        held = _STATES * last.state + last.workspace + (regulator_of(flow).capacity + SPARE_LOOPS) * last.loop
        held += 2 * COMPLEX_BYTES * min(_ELEMENTS_OF_GREEN, _POINTS_OF_GREEN * n * n) / last.order / ranks
        held += _RIDERS * _MATRICES_OF_RIDER * COMPLEX_BYTES * len(bonds) ** 2 + bytes_of_tables(model, inf)
        flops = (
            _SHARE_OF_STEPS * EVALUATIONS * sum(each.step_flops for each in sizes) + self._flops_of_loops()
        )
        if longest := tiers.all[-1].long:
            columns = last.state * ranks * last.order / (last.mesh.size * len(CHANNELS) * COMPLEX_BYTES)
            cells = len(longest) / max(int(model.interacting_sites().sum()) * model.spins, 1) ** 2
            held += _BYTES_OF_LONG_CROSSTALK * columns * cells + _BYTES_OF_LONG_COLUMN * len(longest) ** 2
        advice = "method.bond_budget" if method.bond_length == "auto" else "method.bond_length"
        return Cost.of(held, flops, ranks, advice)

    def _flops_of_loops(self) -> float:
        """Hoppings count as far as they are strong: Wannier functions have tiny ones to every distance."""
        model = self.model
        strengths, distances = abs(model.hoppings).max(axis=(1, 2)), abs(model.cells).max(axis=1)
        strong = strengths >= _STRONG * strengths[distances > 0].max(initial=0)
        hops, legs = distances[strong].max(initial=1), np.count_nonzero(~idle_orbitals(model))
        flops = _FLOPS_OF_LOOPS * model.orbitals * legs * hops**_POWER_OF_HOPS
        flops *= _LOOPS_IN_3D if model.dimension == 3 and model.orbitals > 1 else 1
        return float(flops * (_LOOPS_OF_LONG_BONDS if self.method.bond_length == "auto" else 1))
