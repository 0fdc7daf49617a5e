"""A finished flow."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frgcore.flow import storage
from frgcore.flow.observables import checked_momenta, checked_request, response_of, self_energy_at
from frgcore.flow.trust import Trust, error_text
from frgcore.flow.validity import STRONG_COUPLING, is_strongly_coupled
from frgcore.model.bands.spectrum import filling_of
from frgcore.model.model import Model
from frgcore.model.moved_bands import with_self_energy
from frgcore.notebook import html_table
from frgcore.references import references_of
from frgcore.solvers.protocol import Vertex

if TYPE_CHECKING:
    import xarray

    from frgcore.solvers.response.susceptibility import Response


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One finished flow, as `run` and `load` return it. Scales are in the model's unit of energy.

    Under MPI all ranks call `vertex` and `save` together.

    Attributes:
        point: The input, with its defaults filled in. `run` accepts it again.
        status: Why the flow ended. `"diverged"`; `"stop"`, with no instability above `final_scale`;
            `"mesh limit"`, the same where the loops or peaks can be followed no lower; or `"steps"` (Euler).
        critical_scale: Λc, where the vertex reached `flow.diverge_at`. NaN if it did not.
        final_scale: The last Λ of the flow.
        resolved_scale: The lowest Λ whose loops the mesh resolves.
        warnings: Input that is probably not meant, and interactions that were truncated.
        vertex: `vertex(k1, k2, k3)` gives the final V[…, a1, a2, a3, a4] for arrays of flat indices into
            `vertex.mesh`. A finite cluster has the one index 0. With `mesh: auto` the values are averages
            over the cells of that mesh.
    """

    point: dict[str, Any]
    model: Model
    vertex: Vertex
    columns: dict[str, NDArray]
    status: str
    critical_scale: float
    final_scale: float
    resolved_scale: float
    warnings: list[str]
    one_particle: dict[str, NDArray] = field(default_factory=dict)  # of a flow with `self_energy`
    trust: Trust = field(default_factory=Trust)

    @property
    def occupation(self) -> NDArray | None:
        """⟨c†_a c_b⟩ of a cluster with `self_energy`, of one spin with SU(2).

        None for any other flow, and for one that diverged.
        """
        return self.one_particle.get("occupation")

    @property
    def mu(self) -> float:
        """The Fermi level. With `self_energy` and a given filling, it has followed the bands."""
        return self.model.mu

    @cached_property
    def filling(self) -> float:
        """The occupied share of all states at T = 0, with Σ where that flows. It is good to about 0.001."""
        if self.occupation is not None:
            return float(self.occupation.diagonal().real.mean())
        return filling_of(self.model) if self.model.filling is None else self.model.filling

    @cached_property
    def bare_model(self) -> Model:
        """`model` has the bands that a self-energy on a lattice has moved, and this one those before."""
        if "hoppings" not in self.one_particle:
            return self.model
        bare = with_self_energy(self.model, self.one_particle["cells"], -self.one_particle["hoppings"])
        return replace(bare, mu=float(self.one_particle["bare_mu"]))

    def bands(self, k: ArrayLike) -> NDArray:
        """The band energies minus `mu`, ascending, as an array (points, bands).

        With `self_energy` on a lattice they are those of H + Σ.

        Args:
            k: Momenta in units of the reciprocal vectors, as an array (points, dimension).
        """
        return self.model.energies(checked_momenta(self.model, "bands: k", k))

    def self_energy(self, k: ArrayLike, frequency: int = 0) -> NDArray:
        """Σ in G⁻¹ = iν − H + `mu` − Σ, as a complex array (points, orbitals, orbitals).

        It has its Hartree and Fock parts, less what `subtract_mean_field` has taken. On a lattice it is that
        of `final_scale`, and on a finite cluster that of ν = 0.

        Args:
            k: Momenta in units of the reciprocal vectors, as an array (points, dimension).
                A finite cluster takes `[[]]`.
            frequency: Counts fermionic frequencies. These flows have only 0.

        Raises:
            InputError: An argument is wrong, or the flow has no self-energy.
        """
        return self_energy_at(self.one_particle, checked_momenta(self.model, "self_energy: k", k), frequency)

    @property
    def diverged(self) -> bool:
        """Whether the flow found an instability."""
        return not np.isnan(self.critical_scale)

    @property
    def scale_error(self) -> float:
        """The estimated relative error of Λc within the one-loop flow; NaN if there is no estimate.

        The error bar runs from Λc / (1 + error) to Λc (1 + error). It is infinite where there is no bound.
        """
        return self.trust.scale_error

    @property
    def q_checked(self) -> bool:
        """Whether momenta off the mesh were tried. A finite cluster has none to try."""
        return self.trust.q_checked or not self.model.dimension

    @property
    def resolved(self) -> bool:
        """Whether the discretisation supports the outcome: the divergence, or its absence down to `stop`."""
        return not self.doubts

    @property
    def doubts(self) -> list[str]:
        """Why the outcome is not resolved, each with the setting to change. `trust.doubts` has the data."""
        return [str(doubt) for doubt in self.trust.doubts]

    @cached_property
    def strong_coupling(self) -> bool:
        """Whether Λc is above a twentieth of the width of the bands at μ, where one loop is a hint only."""
        return is_strongly_coupled(self.model, self.critical_scale)

    @property
    def strong_coupling_remark(self) -> str:
        return STRONG_COUPLING if self.strong_coupling else ""

    @property
    def references(self) -> list[str]:
        """The papers that describe the methods of this flow."""
        return references_of(self.point)

    @cached_property
    def history(self) -> "xarray.Dataset":
        """A row after each step: `scale`, `vertex_max`, and what the solver adds."""
        import xarray

        return xarray.Dataset({name: ("step", column) for name, column in self.columns.items()})

    def susceptibility(
        self, kind: str, q: ArrayLike, frequency: int = 0, direction: str | ArrayLike = "z"
    ) -> NDArray:
        """χ between the sites at the temperature `final_scale`, as a complex array (points, sites, sites).

        It is ∫ dτ ⟨A_i(τ) A†_j⟩, summed over the cells with exp(i q·R), and an inverse energy. A is
        (n↑ − n↓)/√2, (n↑ + n↓)/√2 or c↓ c↑, so that each is the bubble of one spin without interaction.
        It is NaN at a momentum that has diverged before the flow's end, as on a mesh that misses a peak.

        Args:
            kind: `"spin"`, `"charge"` or `"pairing"`; or `"bare"` for the charge without interaction.
            q: Any momenta, in units of the reciprocal vectors, as an array (points, dimension).
                A finite cluster takes `[[]]`.
            frequency: Counts bosonic frequencies. These flows have only 0.
            direction: Of the spin: `"x"`, `"y"`, `"z"` or a vector.

        Raises:
            InputError: An argument is wrong, or the model has no such susceptibility.
        """
        order, momenta, axis = checked_request(self.model, self.final_scale, kind, q, frequency, direction)
        chi = self._response(order, momenta, dressed=kind != "bare")
        return np.asarray(np.einsum("m,qmnij,n->qij", axis, chi, axis))

    @cached_property
    def _response(self) -> "Response":
        return response_of(self.point, self.model, self.vertex, self.final_scale)

    def save(self, path: str | os.PathLike) -> None:
        """Write the flow file, which `load` and the commands read. It appears only once it is whole."""
        summary = {name: getattr(self, name) for name in STORED + ("diverged", "resolved", "scale_error")}
        summary["trust"] = self.trust.as_json()
        storage.write_flow(path, summary, self.model, self.columns, self.vertex, self.one_particle)

    def __repr__(self) -> str:
        outcome = "diverged at" if self.diverged else "no instability above"
        scale = self.critical_scale if self.diverged else self.final_scale
        remarks = [f"unresolved: {doubt}" for doubt in self.doubts] + (
            [] if self.q_checked else ["q was not checked"]
        )
        remarks += filter(None, [self.trust.shortfall, self.strong_coupling_remark])
        return "; ".join([f"{outcome} Λ = {scale:.6g}{error_text(self.scale_error)}", *remarks])

    def _repr_html_(self) -> str:
        outcome, *remarks = repr(self).split("; ", maxsplit=1)
        method = self.point["method"]
        settings = [f"{key} {method[key]}" for key in ("mesh", "bond_length", "patches") if method.get(key)]
        rows = [
            ("model", f"{self.point['model']['name']}, μ = {self.model.mu:.4g}"),
            ("method", ", ".join([method["name"], *settings])),
            ("regulator", self.point["flow"]["regulator"]),
            ("resolved", "yes" if self.resolved else "no"),
            ("remarks", "".join(remarks)),
            ("warnings", " ".join(self.warnings)),
        ]
        return html_table(f"CompleteFlow: {outcome}", rows)


SCALES = ("critical_scale", "final_scale", "resolved_scale")
STORED = ("point", "status", *SCALES, "warnings")
