"""The translations that keep a model although they are shorter than its lattice vectors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from frgcore.model.model import Model
from frgcore.model.symmetry.invariance import Invariance
from frgcore.model.symmetry.isometries import site_maps
from frgcore.model.symmetry.operation import Operation
from frgcore.model.symmetry.phases import generic_momenta, site_phases

_TOLERANCE = 1e-9  # of the largest hopping, and of the interaction
_SAME_FINGERPRINT = 1e-6  # of the largest
_AHEAD = 0.01  # of the shortest lattice vector: a bond that reaches less far along a direction lies across it
_DIRECTIONS = 12  # enough to tell the short bonds apart


@dataclass(frozen=True, eq=False)
class Translations:
    """Both arrays are (translations, sites). The identity is first."""

    images: NDArray  # of each site
    phases: NDArray  # that each image gets

    def __len__(self) -> int:
        return len(self.images)

    def without_phases(self) -> "Translations":
        plain = (self.phases == 1).all(axis=1)
        return Translations(self.images[plain], self.phases[plain])

    def gauges(self) -> Iterator[NDArray]:
        """Phases for the sites with which no translation carries any.

        There are none if the translations do not commute, as in a magnetic field. Each translation's phases
        are known up to a factor, which a common eigenvector on a site's copies fixes.
        """
        images, phases = self.images, self.phases
        copies = np.sort(images[:, 0])
        matrices = (copies[:, None] == images[:, None, copies]) * phases[:, copies, None]
        generic_sum = np.tensordot(np.random.default_rng(0).random(len(self)), matrices, 1)
        for vector in np.linalg.eig(generic_sum)[1].T:
            factors = matrices @ vector @ vector.conj()
            if not np.allclose(abs(factors), 1):
                continue
            carried = (
                np.take_along_axis(phases, images, axis=1) / factors[:, None]
            )  # by each site as it moves
            first_copies, gauge = np.unique(images.min(axis=0)), np.zeros(images.shape[1], complex)
            gauge[images[:, first_copies]] = carried[:, first_copies]
            # This fails if parts of a model between which nothing hops have factors of their own.
            if np.allclose(carried * gauge, gauge[images]):
                yield gauge


def find_translations(model: Model) -> Translations:
    """Those that keep the hoppings and the interaction, up to a phase on each site."""
    images, all_phases = [np.arange(model.sites)], [np.ones(model.sites)]
    if not model.dimension or (model.positions == model.positions[0]).all():
        return Translations(np.array(images), np.array(all_phases))
    k = generic_momenta(model)
    test, h = Invariance(model, _TOLERANCE), model.hamiltonian(k)
    for image, move in _geometric_translations(model):
        phases = site_phases(model, h, move.matrix(k) @ h @ move.matrix(k).conj().mT)
        if phases is None:
            continue
        if test.holds(replace(move, unitary=phases.repeat(model.spins)[:, None] * move.unitary), test.h):
            images.append(image)
            all_phases.append(phases)
    return Translations(np.array(images), np.array(all_phases))


def _geometric_translations(model: Model) -> Iterator[tuple[NDArray, Operation]]:
    """Those that take each site to one that looks alike, but for the identity: the images, and the move."""
    sites, prints = np.arange(model.sites), _fingerprints(model)
    alike = np.isclose(prints[:, None], prints, rtol=0, atol=_SAME_FINGERPRINT * abs(prints).max())
    for lands, cells in site_maps(model, np.eye(3), alike):
        # Orbitals of an atom that look alike keep their order.
        costs = np.where(lands, (sites[:, None] - sites) ** 2, model.sites**3)
        image = linear_sum_assignment(costs)[1]
        if lands[0, 0] or not lands[sites, image].all():
            continue
        unitary = np.kron(np.eye(model.sites)[:, image], np.eye(model.spins))
        shifts = cells[sites, image].repeat(model.spins, axis=0)
        yield image, Operation(np.eye(model.dimension, dtype=int), np.eye(3), shifts, unitary)


def _fingerprints(model: Model) -> NDArray:
    """A number for each site that a translation keeps: its energy, and its |t|² weighted by direction."""
    vectors = (model.cells @ model.lattice)[:, None, None] + model.positions - model.positions[:, None]
    # Signs of the components, unlike the components, survive positions that were typed to three digits.
    random = np.random.default_rng(0)
    along = vectors @ random.normal(size=(3, _DIRECTIONS))
    sides = (along > _AHEAD * np.linalg.norm(model.lattice, axis=1).min()) @ random.random(_DIRECTIONS)
    energies = model.hoppings[~model.cells.any(axis=1)].sum(axis=0).diagonal()[:: model.spins].real
    return energies + (model.site_weights() * (1 + sides**2)).sum(axis=(0, 2))
