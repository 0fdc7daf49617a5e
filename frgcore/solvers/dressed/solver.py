"""The flow of Φ_P(Ω), Φ_C(Ω), Φ_D(Ω) and Σ(iν). A channel sees itself at Ω, and the other two at Ω = 0."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.flow import CompleteFlow
from frgcore.config.method import Tufrg
from frgcore.model.model import Model
from frgcore.parallel import Rows, world
from frgcore.solvers.arrays import largest
from frgcore.solvers.channels import CHANNELS, P
from frgcore.solvers.dressed.frequencies import Cutoff, FrequencyGrid
from frgcore.solvers.dressed.propagator import DressedPropagator, occupation
from frgcore.solvers.dressed.self_energy import close_legs
from frgcore.solvers.interaction import bare_channels, truncations
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.resolution import Resolution
from frgcore.solvers.tufrg.bond_choice import chosen_bonds
from frgcore.solvers.tufrg.contraction import Contraction
from frgcore.solvers.tufrg.projection import Projection
from frgcore.solvers.tufrg.vertex import BondVertex

_HEAD_STEPS = 4  # from Λ = ∞ to the start
_NEARLY_ZERO = 1e-4  # of such a step: the slope has a finite limit at 1/Λ = 0, which this stands for
_LONGEST_TAIL = 0.05  # the last scale, in units of the level nearest to μ, from which Σ is taken to Λ = 0


class _Parts(NamedTuple):
    phi: NDArray  # Φ, (frequencies, P/C/D, M, M)
    sigma: NDArray  # Σ − Σ(Λ = ∞), (frequencies, n, n)


class DressedSolver:
    """The state has a row for each of this rank's frequencies: Φ[channel, m, m'], then Σ − Σ(Λ = ∞)."""

    def __init__(self, model: Model, propagator: BarePropagator, method: Tufrg, flow: CompleteFlow) -> None:
        self._model, self._flow, mesh = model, flow, Mesh(())
        self._bonds = bonds = chosen_bonds(model, mesh, method)
        self._group = Group.trivial(mesh, model.orbitals)
        self.warnings = truncations(model, mesh, bonds)
        self.resolution = Resolution(propagator, mesh, method, self._group)
        unit = propagator.bandwidth / 4 or 1.0
        self._grid = FrequencyGrid(max(method.frequencies, 1), unit)  # a static flow keeps Ω = 0 alone
        self._cutoff = Cutoff(flow, unit)
        self._own_frequencies = self._grid.points[world().share(len(self._grid))]

        self._bare = bare_channels(model, bonds, mesh, np.zeros(1, int))
        self._contract = Contraction(model.spin, method.channels)
        self._project = Projection(bonds, self._group, Rows(self._bare, 1, spread=False), self._bare.dtype)
        self._hartree = self._self_energy_at_infinity()
        self._hamiltonian = propagator.hamiltonian(mesh.momenta)[0]

    def initial(self) -> Rows:
        """The state at `start`, from the bare one at Λ = ∞ by Runge-Kutta steps in x = 1/Λ."""
        state = np.zeros((len(self._own_frequencies), self._bare.size + self._hartree.size), complex)
        state[:, : self._bare.size] = self._bare.ravel()
        step = 1 / (self._flow.start * _HEAD_STEPS)

        def slope(x: float, values: NDArray) -> NDArray:
            scale, out = 1 / max(x, _NEARLY_ZERO * step), np.empty_like(values)
            self.derivative(scale, values, out)
            return -(scale**2) * step * out

        for x in step * np.arange(_HEAD_STEPS):
            first = slope(x, state)
            second = slope(x + step / 2, state + first / 2)
            third = slope(x + step / 2, state + second / 2)
            fourth = slope(x + step, state + third)
            state += (first + 2 * second + 2 * third + fourth) / 6
        return Rows(state, len(self._grid))

    def derivative(
        self, scale: float, state: NDArray, out: NDArray, record: bool = False
    ) -> dict[str, float]:
        phi, sigma = self._split(self._whole(state))
        green = DressedPropagator(self._hamiltonian, self._hartree + sigma, self._grid, self._cutoff, scale)
        rates = self._channel_rates(self._split(state).phi, phi[:1], green)
        spin, outer = self._model.spin, self._own_frequencies
        closed = close_legs(phi, self._bonds, spin, self._grid, outer, green.nodes, green.single_scale)
        out[:, : self._bare.size] = rates.reshape(-1, self._bare.size)
        out[:, self._bare.size :] = -closed.reshape(-1, self._hartree.size)
        return {}

    def largest(self, state: NDArray) -> float:
        return world().max(largest(state))

    def parts(self, state: NDArray) -> dict[str, NDArray]:
        phi, sigma = self._split(state)
        return dict(zip(CHANNELS, phi.swapaxes(0, 1))) | {"self_energy": sigma}

    def vertex(self, state: Rows) -> BondVertex:
        """At Ω = 0."""
        static = self._split(state.take(np.zeros(1, int))).phi
        return BondVertex(self._bonds, self._group, Rows(static, 1, spread=False))

    def one_particle(self, scale: float, state: NDArray) -> dict[str, NDArray]:
        """A midpoint step takes Σ from `scale` to Λ = 0, with an error of order (scale / gap)³."""
        rate = np.zeros_like(state)
        if scale:
            self.derivative(scale, state, rate)
            self.derivative(scale / 2, state - scale / 2 * rate, rate)
        sigma = self._hartree + self._split(self._whole(state - scale * rate)).sigma
        nearest = np.abs(np.linalg.eigvalsh(self._hamiltonian + sigma[0])).min()
        if scale > _LONGEST_TAIL * nearest:
            self.warnings.append(
                f"flow.stop: the flow ends at Λ = {scale:.3g}, and a level lies {nearest:.3g} from μ, so the "
                "occupation is not converged. End the flow lower, or move mu into a gap."
            )
        return {
            "occupation": occupation(self._hamiltonian, sigma, self._grid),
            "frequency": np.append(self._grid.points[:-1], np.inf if len(self._grid) > 1 else 0.0),
            "self_energy": sigma,
        }

    def _self_energy_at_infinity(self) -> NDArray:
        """Σ(Λ = ∞), (n, n): the Hartree-Fock term with every state half filled."""
        static, zero, half = FrequencyGrid(1, 1.0), np.zeros(1), np.eye(self._model.orbitals)[None] / 2
        return close_legs(self._bare, self._bonds, self._model.spin, static, zero, zero, half)[0]

    def _channel_rates(self, phi: NDArray, static_phi: NDArray, green: DressedPropagator) -> NDArray:
        """dΦ/dΛ at this rank's frequencies, (Ω, 3, M, M), from Φ there and at Ω = 0."""
        pp_loops, ph_loops = green.loops(self._bonds, self._own_frequencies)
        static_projection = np.empty_like(self._bare)
        self._project(static_phi, static_projection)
        projected = phi + (static_projection - static_phi)

        def sandwich(channel: int, matrices: NDArray) -> NDArray:
            return matrices @ ((pp_loops if channel == P else ph_loops) @ matrices)

        rates = np.empty_like(projected)
        self._contract(list(projected.swapaxes(0, 1)), sandwich, list(rates.swapaxes(0, 1)))
        return rates

    def _whole(self, state: NDArray) -> NDArray:
        return Rows(state, len(self._grid)).whole()

    def _split(self, state: NDArray) -> _Parts:
        phi, sigma = (np.ascontiguousarray(part) for part in np.hsplit(state, [self._bare.size]))
        return _Parts(phi.reshape(-1, *self._bare.shape[1:]), sigma.reshape(-1, *self._hartree.shape))
