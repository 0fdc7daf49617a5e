"""Candidates for symmetries, from the geometry alone: rotations of the lattice and maps of the sites."""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np
from numpy.typing import NDArray

from frgcore.model.model import Model

# Generous, as users write 0.866 and 0.333. The hoppings decide, and they are compared exactly.
_SLACK = 1e-2
_TIE = 1e-9  # between two equally short vectors, which would else replace each other for ever
_SITES_TRIED_FIRST = 7  # about so many sites rule out most origins, before all are moved

# The identity, σx, σy and σz.
PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spin_basis(kind: str) -> NDArray:
    """[μ, ss']: σ_μ/√2, or for pairs σ_μ iσ_y/√2."""
    return (PAULI @ (1j * PAULI[2]) if kind == "SC" else PAULI).reshape(4, 4) / np.sqrt(2)


def short_basis(lattice: NDArray) -> NDArray:
    """Integer rows that combine the lattice vectors into a basis of short ones, (d, d).

    Each vector is shortened by multiples of the others, and of their sum and difference, until none can be.
    """
    basis = np.eye(len(lattice), dtype=np.int64)
    while True:
        before = basis.copy()
        for i in range(len(basis)):
            others = np.delete(basis, i, axis=0)
            for weights in product((1, 0, -1), repeat=len(others)):
                if any(weights):
                    step = np.array(weights) @ others
                    along = step @ lattice
                    ratio = (basis[i] @ lattice) @ along / (along @ along)
                    if abs(ratio) > 0.5 + _TIE:
                        basis[i] -= round(ratio) * step
        if (basis == before).all():
            return basis


def lattice_rotations(lattice: NDArray) -> list[NDArray]:
    """The integer matrices on cell indices that keep all lengths, the identity first."""
    d, basis = len(lattice), short_basis(lattice)
    short = basis @ lattice
    metric = short @ short.T
    allowed = _SLACK / 2 * np.sqrt(np.outer(metric.diagonal(), metric.diagonal()))
    # A rotation takes each vector of a short basis to an equally long one with coordinates −1, 0 or 1.
    vectors = np.array(list(product((1, 0, -1), repeat=d)))
    squares = ((vectors @ short) ** 2).sum(axis=1)
    equally_long = [vectors[abs(squares - metric[i, i]) < allowed[i, i]] for i in range(d)]
    images = np.array(list(product(*equally_long)))
    keeps_angles = (abs(images @ metric @ images.mT - metric) < allowed).all(axis=(1, 2))
    images = images[keeps_angles]
    rotations = np.rint(np.linalg.inv(basis) @ images @ basis).astype(np.int64).mT
    return sorted(rotations, key=lambda rotation: -np.trace(rotation))


def embeddings(model: Model, rotation: NDArray) -> Iterator[NDArray]:
    """The maps of space that act as `rotation` on the lattice, first that which fixes its normals."""
    along = model.lattice.T @ rotation @ np.linalg.pinv(model.lattice).T
    normals = np.linalg.svd(model.lattice)[2][model.dimension :]
    if len(normals) == 2:  # a ribbon's own plane need not be a coordinate plane
        across = (model.positions - model.positions.mean(axis=0)) @ normals.T
        normals = np.linalg.eigh(across.T @ across)[1].T @ normals
    for order in permutations(range(len(normals))):
        for signs in product((1, -1), repeat=len(normals)):
            yield along + (normals[list(order)].T * signs) @ normals


def site_maps(model: Model, linear: NDArray, alike: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
    """The ways in which x → linear·x + origin maps the sites onto each other, the shortest origin first.

    Site i can go to site b only where alike[i, b]. Yields whether it lands there, (sites, sites), and in
    which cell, (sites, sites, d).
    """
    reciprocal = np.linalg.pinv(model.lattice)
    volume = np.sqrt(np.linalg.det(model.lattice @ model.lattice.T))
    slack = _SLACK * (volume / model.sites) ** (1 / model.dimension)
    moved = model.positions @ linear.T

    def landings(points: NDArray) -> tuple[NDArray, NDArray]:
        apart = points[:, None] - model.positions
        cells = np.rint(apart @ reciprocal)
        return ((apart - cells @ model.lattice) ** 2).sum(axis=-1) < slack**2, cells.astype(np.int64)

    # The site with the fewest of its kind must land on one of them, which leaves the fewest origins.
    anchor = alike.sum(axis=1).argmin()
    places = dict.fromkeys(map(tuple, model.positions[alike[anchor]]))
    origins = np.array(list(places)) - moved[anchor]
    few = slice(None, None, 1 + model.sites // _SITES_TRIED_FIRST)
    for origin in origins[np.argsort(np.linalg.norm(origins, axis=1), kind="stable")]:
        lands, _ = landings(moved[few] + origin)
        if not (lands & alike[few]).any(axis=1).all():
            continue
        lands, cells = landings(moved + origin)
        if (lands & alike).any(axis=1).all():
            yield lands & alike, cells


def nearest_unitary(matrix: NDArray) -> NDArray:
    """The unitary factor of the polar decomposition."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def spin_rotation(cartesian: NDArray) -> NDArray:
    """The SU(2) matrix S with S (σ·v) S† = σ·(R v), for the proper part R of an orthogonal matrix."""
    proper = np.eye(4)
    proper[1:, 1:] = cartesian * np.sign(np.linalg.det(cartesian))
    # Σ_μ (S σ_μ S†) X σ_μ = 2 tr(S† X) S for any X; take the X that gives the largest multiple.
    multiples = np.einsum("nm,nab,xbc,mcd->xad", proper, PAULI, PAULI, PAULI)
    largest = multiples[np.linalg.norm(multiples, axis=(1, 2)).argmax()]
    return largest / np.sqrt(np.linalg.det(largest))
