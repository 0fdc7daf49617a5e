"""The limits and the cost of a flow with the self-energy."""

from dataclasses import replace
from math import ceil

from frgcore.basis.mesh import Mesh
from frgcore.config.flow import CompleteFlow, Flow
from frgcore.config.method import Tufrg
from frgcore.errors import InputError
from frgcore.solvers.coarse.needs import AutomaticNeeds
from frgcore.solvers.cost import COMPLEX_BYTES, Cost, Sizes, cost_on_mesh
from frgcore.solvers.needs import Needs
from frgcore.solvers.regulators import REGULATORS, regulator_of
from frgcore.solvers.tufrg.bond_choice import chosen_bonds
from frgcore.solvers.tufrg.needs import TufrgNeeds

_NODES_OF_SHARP, _NODES_OF_SMOOTH = 2, 70  # frequencies of the single-scale propagator
_FLOPS_OF_CALLS = 2e7  # as much time as Python takes in one evaluation
_SLOWER_ON_MESH, _SLOWER_AUTOMATIC = 3.0, 2.0  # than the same flow on a lattice without Σ


class MovingBandsNeeds(Needs[Tufrg]):
    """On a lattice."""

    def check(self, flow: Flow) -> None:
        if self.method.frequencies:
            raise InputError("method.frequencies: on a lattice Σ is static; leave it out.")
        if flow.regulator != "sharp":
            raise InputError(
                f"flow.regulator: on a lattice Σ does not flow with {flow.regulator}. Use sharp, or leave "
                "method.self_energy out."
            )
        self._without().check(flow)

    def cost(self, flow: CompleteFlow, ranks: int) -> Cost:
        cost = self._without().cost(flow, ranks)
        return replace(
            cost,
            core_seconds=cost.core_seconds * (_SLOWER_ON_MESH if self.method.sides else _SLOWER_AUTOMATIC),
        )

    def _without(self) -> Needs[Tufrg]:
        return (TufrgNeeds if self.method.sides else AutomaticNeeds)(self.model, self.method)


class DressedNeeds(Needs[Tufrg]):
    """On a finite cluster."""

    def check(self, flow: Flow) -> None:
        if self.method.subtract_mean_field:
            raise InputError(
                "method.subtract_mean_field: it needs a lattice; leave it out on a finite cluster."
            )
        if not REGULATORS[flow.regulator].has_self_energy:
            raise InputError(
                f"flow.regulator: Σ does not flow with {flow.regulator}. Use sharp or omega, or leave "
                "method.self_energy out."
            )
        self.require_fitting_mesh()

    def cost(self, flow: CompleteFlow, ranks: int) -> Cost:
        mesh, n = Mesh(()), self.model.orbitals
        size = len(chosen_bonds(self.model, mesh, self.method))
        rows, sharp = max(self.method.frequencies, 1), regulator_of(flow).single_frequency
        own, row = ceil(rows / ranks), COMPLEX_BYTES * (3 * size**2 + n * n)
        nodes = _NODES_OF_SHARP if sharp else _NODES_OF_SMOOTH
        # The time at one frequency, as flops. The factors allow for the speed at which each part runs.
        loops = nodes * (1e5 + 100 * n**3 + 1500 * size**2)  # a node's overhead, inverse and pairs of bonds
        products = 48 * size**3  # X L X in three channels
        self_energy = 300 * rows * (size**2 + 3 * n * n)
        flops = _FLOPS_OF_CALLS + rows * (loops + products + self_energy)
        if sharp:
            flops *= 1 + rows / 8  # its loop jumps at every frequency, which shortens the steps
        sizes = Sizes(
            mesh=mesh,
            state=own * row,
            workspace=(2 * rows + 4 * own) * row + 80 * own * (nodes * size**2 + 2 * rows * n * n),
            loop=0,
            step_flops=flops,
            point_flops=0,
            order=1,
            advice="method.frequencies, method.bond_length or the cluster's size",
        )
        return cost_on_mesh(self.model, self.method, flow, sizes, ranks)
