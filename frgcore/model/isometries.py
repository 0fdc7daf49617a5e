"""Candidates for symmetries, from the geometry alone: rotations of the lattice and maps of the sites."""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np
from numpy.typing import NDArray

from frgcore.model.model import Model

# Generous, as users write 0.866 and 0.333. The hoppings decide, and they are compared exactly.
_SLACK = 1e-2

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def short_basis(lattice: NDArray) -> NDArray:
    """Integer rows that combine the lattice vectors into a basis of short ones."""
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
                    if abs(ratio) > 0.5 + 1e-9:
                        basis[i] -= round(ratio) * step
        if (basis == before).all():
            return basis


def lattice_rotations(lattice: NDArray) -> list[NDArray]:
    """The integer matrices on cell indices that keep all lengths, the identity first."""
    d, basis = len(lattice), short_basis(lattice)
    short = basis @ lattice
    metric = short @ short.T
    allowed = _SLACK / 2 * np.sqrt(np.outer(metric.diagonal(), metric.diagonal()))
    vectors = np.array(list(product((1, 0, -1), repeat=d)))
    squares = ((vectors @ short) ** 2).sum(axis=1)
    images = np.array(
        list(product(*(vectors[abs(squares - metric[i, i]) < allowed[i, i]] for i in range(d))))
    )
    images = images[(abs(images @ metric @ images.mT - metric) < allowed).all(axis=(1, 2))]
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


def site_maps(model: Model, linear: NDArray, kinds: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
    """For each origin shift that fits: whether site i lands on site b, and in which cell, as [i, b].

    Only sites of equal `kinds` (a boolean matrix) can be mapped onto each other.
    """
    reciprocal = np.linalg.pinv(model.lattice)
    volume = np.sqrt(np.linalg.det(model.lattice @ model.lattice.T))
    slack = _SLACK * (volume / model.sites) ** (1 / model.dimension)
    moved = model.positions @ linear.T

    def landings(points: NDArray) -> tuple[NDArray, NDArray]:
        apart = points[:, None] - model.positions
        cells = np.rint(apart @ reciprocal)
        return ((apart - cells @ model.lattice) ** 2).sum(axis=-1) < slack**2, cells.astype(np.int64)

    anchor = kinds.sum(axis=1).argmin()
    origins = np.array(list(dict.fromkeys(map(tuple, model.positions[kinds[anchor]])))) - moved[anchor]
    few = slice(None, None, 1 + model.sites // 7)
    for origin in origins[np.argsort(np.linalg.norm(origins, axis=1), kind="stable")]:
        if (landings(moved[few] + origin)[0] & kinds[few]).any(axis=1).all():
            lands, cells = landings(moved + origin)
            if (lands & kinds).any(axis=1).all():
                yield lands & kinds, cells


def nearest_unitary(matrix: NDArray) -> NDArray:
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
