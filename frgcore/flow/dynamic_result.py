"""A finished run of the dynamic solver."""

from functools import cached_property
from math import nan
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frgcore.config.units import unit_of
from frgcore.errors import InputError
from frgcore.flow.observables import checked_frequency, checked_momenta, checked_request
from frgcore.flow.result import Result
from frgcore.model.hoppings import spin_averaged
from frgcore.notebook import html_table
from frgcore.solvers.dynamic.quasiparticles import damping_of, fermi_surface, moved_model
from frgcore.solvers.dynamic.solution import Solution

if TYPE_CHECKING:
    import xarray

# The parquet solution leaves out what is of fourth order in the vertex. Where the local reducible part is
# this many times the bare one, that is up to a tenth of χ: see benchmarks/dynamic_limits.py.
_STRONG = 1.0
BEYOND_PARQUET = "strong coupling: the vertex is far from the bare one, and the approximation is a hint only."


class DynamicResult(Result):
    """What `run` and `load` return for `method.name: dynamic`. All is at the temperature `final_scale`.

    Unless the `status` is `"converged"`, every number is NaN.

    Attributes:
        status: `"converged"`; `"diverged"`, if a susceptibility diverges at or above this temperature;
            `"mesh limit"`, if one grows beyond what a mesh can follow; or `"not converged"`.
        vertex: At Ω = 0 in each channel, and the mean over the fermionic frequencies ±πT.
    """

    @cached_property
    def solution(self) -> Solution:
        """That of the SU(2) form, for a spinful model that has run in it."""
        is_reduced = self.one_particle["sigma"].shape[1] < self.model.orbitals
        return Solution.restore(spin_averaged(self.model) if is_reduced else self.model, self.one_particle)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def diverged(self) -> bool:
        return self.status == "diverged"

    @property
    def mu(self) -> float:
        """The chemical potential, as given or as found from the filling."""
        return self.solution.mu if self.converged or self.model.filling is None else nan

    @cached_property
    def filling(self) -> float:
        """The occupied share of all states."""
        return self._if_converged(self.solution.filling)

    @property
    def double_occupancy(self) -> float:
        """The mean of n↑ n↓ over the sites. NaN for spinless fermions."""
        return self._if_converged(self.solution.double_occupancy)

    @property
    def energy(self) -> float:
        """⟨H⟩ of a cell, without the term in μ. Phonons count with ω b†b and their coupling."""
        return self._if_converged(self.solution.energy)

    @property
    def errors(self) -> dict[str, float]:
        """The estimated numerical errors. They do not hold what the approximation itself leaves out.

        `chi_spin`, `chi_charge` and `chi_pairing` are relative to the peak, and hold at any momentum. The
        others are absolute: `self_energy`, `filling`, `mu`, `double_occupancy`, `energy`,
        `pairing_eigenvalue`, and the `eigenvalue` of the strongest fluctuation.
        """
        stored = self.one_particle.items()
        return {
            name.removeprefix("error_"): float(value) for name, value in stored if name.startswith("error_")
        }

    @property
    def settings(self) -> str:
        """The mesh, bonds and frequencies of the last solution, in words."""
        return np.asarray(self.one_particle["settings"]).item().decode()

    @cached_property
    def strong_coupling(self) -> bool:
        """Whether the local vertex has grown so much that the approximation is a hint only."""
        return self.solution.local_strength > _STRONG

    @property
    def strong_coupling_remark(self) -> str:
        return BEYOND_PARQUET if self.strong_coupling else ""

    def self_energy(self, k: ArrayLike, frequency: int = 0) -> NDArray:
        """Σ in G⁻¹ = iν − H + `mu` − Σ, with its Hartree and Fock parts: (points, orbitals, orbitals).

        Args:
            k: Any momenta in units of the reciprocal vectors, (points, dimension). A cluster takes `[[]]`.
            frequency: Any whole number n, for ν = (2n + 1) πT.

        Raises:
            InputError: An argument is wrong.
        """
        momenta = checked_momenta(self.model, "self_energy: k", k)
        sigma = self.solution.self_energy(momenta, checked_frequency("self_energy", frequency))
        return np.kron(sigma, np.eye(self._copies)) * self._if_converged(1)

    def bands(self, k: ArrayLike) -> NDArray:
        """The energies of H + Σ(ν → 0) − `mu` at reduced momenta, ascending: (points, bands)."""
        energies = moved_model(self.solution).energies(checked_momenta(self.model, "bands: k", k))
        return energies.repeat(self._copies, axis=1) * self._if_converged(1)

    def susceptibility(
        self, kind: str, q: ArrayLike, frequency: int = 0, direction: str | ArrayLike = "z"
    ) -> NDArray:
        """As `Result.susceptibility`, at Ω = 2πT × any whole `frequency`. `"bare"` has the dressed G."""
        _, momenta, axis = checked_request(self.model, self.final_scale, kind, q, 0, direction)
        transfer, dressed = checked_frequency("susceptibility", frequency), kind != "bare"
        if not self.converged:
            return np.full((len(momenta), self.model.sites, self.model.sites), complex(nan, nan))
        chi = self.solution.response.between_sites(kind if dressed else "charge", momenta, transfer, dressed)
        weights = axis[1:] if chi.shape[1] > 1 else np.ones(1)
        return np.asarray(np.einsum("m,qminj,n->qij", weights, chi, weights))

    def quasiparticles(self) -> "xarray.Dataset":
        """The `weight` Z and the `scattering_rate` along the Fermi surface, each with its `_error`.

        Each `point` also has its reduced momentum `k`, its `band` and its share of the `density_of_states`.
        The numbers come from a parabola through the three lowest frequencies, so they need πT well below the
        energies on which Σ changes. They are NaN where a pseudogap leaves no quasiparticle.

        Raises:
            InputError: The model is a finite cluster, or the solution has not converged.
        """
        import xarray

        if not self.model.dimension or not self.converged:
            raise InputError("quasiparticles: they need a lattice, and a solution that has converged")
        surface = fermi_surface(self.solution)
        found = {"k": surface.k, "band": surface.band, "density_of_states": surface.weight}
        found |= damping_of(self.solution, surface.k, surface.band)._asdict()
        dataset = xarray.Dataset(
            {name: (("point", "component")[: values.ndim], values) for name, values in found.items()}
        )
        if unit := unit_of(self.point["model"]):
            dataset.scattering_rate.attrs["units"] = dataset.scattering_rate_error.attrs["units"] = unit
        return dataset

    @property
    def _copies(self) -> int:
        return self.model.spins // self.solution.model.spins

    def _if_converged(self, value: float) -> float:
        return value if self.converged else nan

    def __repr__(self) -> str:
        numbers = [
            f"{name.replace('_', ' ')} {getattr(self, name):.5g} ± {self.errors[name]:.1g}"
            for name in ("filling", "double_occupancy", "energy")
            if name in self.errors
        ]
        remarks = [
            *(f"unresolved: {doubt}" for doubt in self.doubts),
            self.trust.shortfall,
            self.strong_coupling_remark,
        ]
        return "; ".join(
            filter(
                None,
                [
                    f"{self.status} {'at or above' if self.diverged else 'at'} T = {self.final_scale:.6g}",
                    ", ".join(numbers),
                    *remarks,
                ],
            )
        )

    def _repr_html_(self) -> str:
        outcome, _, remarks = repr(self).partition("; ")
        rows = [
            ("model", f"{self.point['model']['name']}, μ = {self.mu:.4g}"),
            ("method", f"dynamic, loops: {self.point['method']['loops']}, {self.settings}"),
            ("resolved", "yes" if self.resolved else "no"),
            ("remarks", remarks),
            ("warnings", " ".join(self.warnings)),
        ]
        return html_table(f"Solution: {outcome}", rows)
