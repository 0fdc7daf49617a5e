"""The limits and the cost of `mesh: auto`."""

from math import inf

from frgcore.config.flow import CompleteFlow, Flow
from frgcore.config.method import Tufrg
from frgcore.errors import InputError
from frgcore.solvers.channels import CHANNELS
from frgcore.solvers.coarse.tiers import tiers_of
from frgcore.solvers.cost import COMPLEX_BYTES, EVALUATIONS, SPARE_LOOPS, Cost, bytes_of_tables
from frgcore.solvers.needs import Needs
from frgcore.solvers.regulators import regulator_of
from frgcore.solvers.tufrg.needs import sizes_on

# Of a typical flow.
_RIDERS, _MATRICES_OF_RIDER, _RUNGS, _NODES_PER_AXIS = 100, 40, 10, 200
_POINTS_OF_GREEN, _ELEMENTS_OF_GREEN = 2e6, 2**25
_STATES = 15  # the integrator's copies, and the tape
_BYTES_OF_LONG_CROSSTALK = (
    1700  # on every rank, for each independent column in each cell that long bonds reach
)
_BYTES_OF_LONG_COLUMN, _FLOPS_OF_LONG_RIDERS = 600, 2e3  # for each bond squared, and cubed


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
        # One band is integrated in closed form along one axis.
        nodes = _NODES_PER_AXIS ** (model.dimension if n > 1 else model.dimension - 1)
        flops = EVALUATIONS * sum(each.step_flops for each in sizes)
        flops += _RIDERS * (_RUNGS * nodes * (4e3 + 100 * n**4) + 3e3 * len(bonds) ** 3)
        if (longest := tiers.all[-1].long) and (usual := usually[-1].long):
            columns = last.state * ranks * last.order / (last.mesh.size * len(CHANNELS) * COMPLEX_BYTES)
            cells = len(longest) / max(int(model.interacting_sites().sum()) * model.spins, 1) ** 2
            held += _BYTES_OF_LONG_CROSSTALK * columns * cells + _BYTES_OF_LONG_COLUMN * len(longest) ** 2
            flops += _FLOPS_OF_LONG_RIDERS * len(usual) ** 3
        advice = "method.bond_budget" if method.bond_length == "auto" else "method.bond_length"
        return Cost.of(held, flops, ranks, advice)
