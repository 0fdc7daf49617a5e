"""The one model type that every solver takes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from frgcore.model.four_legs import FourLegs
from frgcore.model.phonons import Phonons
from frgcore.model.spin import SPINFUL, SpinStructure


@dataclass(frozen=True, eq=False)
class Interaction:
    """A two-centre interaction between site i in cell 0 and site j in cell R, as an SU(2) vertex.

        H = ½ Σ V(1,2,3,4) c†_1σ c†_2σ' c_4σ' c_3σ

    `density[R,i,j]` is V(i,j,i,j), `exchange[R,i,j]` is V(i,j,j,i) and `pair[R,i,j]` is V(i,i,j,j).
    Every ordered pair is listed. Hubbard's U is `density[0,i,i]`.
    """

    cells: NDArray  # (nR, d) integers
    density: NDArray  # (nR, sites, sites), real, like the next two
    exchange: NDArray
    pair: NDArray

    @property
    def strength(self) -> NDArray:
        """The three parts' summed magnitudes, (nR, sites, sites)."""
        return abs(self.density) + abs(self.exchange) + abs(self.pair)


@dataclass(frozen=True, eq=False)
class Model:
    """H_ab(k) = Σ_R hoppings[R,a,b] exp(2πi k·R), an interaction and a Fermi level.

    A site is one spatial orbital; the orbitals of an atom are sites at the same position. The orbital
    index is the site, or 2·site + spin if `spinful`. A finite cluster has no lattice vectors.
    """

    lattice: NDArray  # (d, 3), d = 0…3
    positions: NDArray  # (sites, 3), Cartesian
    spin: SpinStructure
    cells: NDArray  # (nR, d) integers
    hoppings: NDArray  # (nR, orbitals, orbitals), complex
    interaction: Interaction
    mu: float = 0.0
    distances: NDArray | None = None  # (sites, sites): a finite cluster's own measure, if not Euclidean
    warnings: tuple[str, ...] = ()  # what the user should know of how the input was read
    notes: tuple[str, ...] = ()  # what was done to it, where that is as it should be
    names: tuple[str, ...] = ()  # of the sites, if they have any
    four_legs: FourLegs | None = None  # terms beyond `interaction`, if there are any
    filling: float | None = None  # of all states, if μ was found from that
    # Whether a flow holds only what conservation laws allow. Checkpoints before version 4 hold the zeros too.
    leaves_out_zeros: bool = True
    phonons: Phonons | None = None

    @property
    def dimension(self) -> int:
        return len(self.lattice)

    @property
    def sites(self) -> int:
        return len(self.positions)

    @property
    def spinful(self) -> bool:
        """Whether spin is part of the orbital index."""
        return self.spin == SPINFUL

    @property
    def spins(self) -> int:
        """Orbitals per site."""
        return self.spin.spins

    @property
    def orbitals(self) -> int:
        return self.sites * self.spins

    @property
    def is_real(self) -> bool:
        """Whether all hoppings and interactions are, in real space."""
        listed = [each.values for each in (self.four_legs, self.phonons) if each]
        return not any(each.imag.any() for each in (self.hoppings, *listed))

    @cached_property
    def outline(self) -> FourLegs | None:
        """The magnitudes of all terms beyond `interaction`, phonons included: which legs they join."""
        listed = self.four_legs and replace(self.four_legs, values=abs(self.four_legs.values) + 0j)
        if not self.phonons:
            return listed
        return listed + self.phonons.outline() if listed else self.phonons.outline()

    def interaction_keeps(self, reversal: NDArray) -> bool:
        """Whether it is even under conjugation followed by this matrix. Two-centre terms always are."""
        if self.phonons and not self.phonons.exchanges_like(self.phonons, reversal):
            return False
        return not self.four_legs or self.four_legs.is_kept_by_reversal(reversal)

    def interacting_sites(self) -> NDArray:
        """Whether each site takes part in some term. No other is ever a leg of the vertex."""
        found = self.interaction.strength.sum(axis=(0, 2)) > 0
        if self.outline:
            found[self.outline.orbitals // self.spins] = True
        return found

    def bare_strength(self) -> float:
        """A bound on the elements of the bare vertex."""
        strength = self.interaction.strength.sum(axis=0).max(initial=0.0)
        of_four_legs = abs(self.four_legs.values).max() if self.four_legs else 0.0
        return float(max(strength, of_four_legs, self.phonons.strength() if self.phonons else 0.0))

    def warned(self, *messages: str) -> "Model":
        return replace(self, warnings=(*self.warnings, *messages))

    def noted(self, *messages: str) -> "Model":
        return replace(self, notes=(*self.notes, *messages))

    def reduced_positions(self) -> NDArray:
        """Of the orbitals in units of the lattice vectors, (orbitals, d)."""
        return (self.positions @ np.linalg.pinv(self.lattice)).repeat(self.spins, axis=0)

    def site_weights(self) -> NDArray:
        """|t|² summed over the spins at both ends, (cells, sites, sites)."""
        by_site = self.hoppings.reshape(-1, self.sites, self.spins, self.sites, self.spins)
        return (abs(by_site) ** 2).sum(axis=(2, 4))

    def largest_hopping(self) -> float:
        """The largest |t| that is not an orbital's own energy."""
        own = np.logical_and.outer(~self.cells.any(axis=1), np.eye(self.orbitals, dtype=bool))
        return float(abs(self.hoppings[~own]).max(initial=0))

    def hamiltonian(self, k: NDArray) -> NDArray:
        """H(k) − μ at reduced momenta (m, d), shape (m, orbitals, orbitals)."""
        phases = np.exp(2j * np.pi * (k @ self.cells.T))
        return np.tensordot(phases, self.hoppings, 1) - self.mu * np.eye(self.orbitals)

    def energies(self, k: NDArray) -> NDArray:
        """Band energies minus μ, ascending, shape (m, orbitals)."""
        return np.linalg.eigvalsh(self.hamiltonian(k))

    def energy_unit(self) -> float:
        """An eighth of the bandwidth, which is t on the square lattice."""
        low, high = self.band_edges()
        return float(f"{(high - low) / 8:.10g}") or 1.0  # rounded, so that every machine gets the same

    def band_edges(self) -> tuple[float, float]:
        """The lowest and highest energy minus μ at the `sample_momenta`."""
        energies = self.energies(self.sample_momenta())
        return float(energies.min()), float(energies.max())

    def sample_momenta(self) -> NDArray:
        """A small mesh that holds the usual symmetry points, (m, d)."""
        d = self.dimension
        size = 6 if d == 3 else 12
        return np.indices((size,) * d).reshape(d, size**d).T / size
