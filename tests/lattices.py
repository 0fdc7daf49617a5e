"""Small models for the tests of symmetry and analysis, built by distance."""

from dataclasses import replace
from itertools import product

import numpy as np

from frgcore.model.model import Interaction, Model
from frgcore.model.spin import SPINFUL, SU2
from frgcore.model.symmetry.isometries import PAULI

H = np.sqrt(3) / 2
GEOMETRY = {
    "chain": ([[1, 0, 0]], [[0, 0, 0]]),
    "square": ([[1, 0, 0], [0, 1, 0]], [[0, 0, 0]]),
    "rectangular": ([[1, 0, 0], [0, 1.2, 0]], [[0, 0, 0]]),
    "triangular": ([[1, 0, 0], [0.5, H, 0]], [[0, 0, 0]]),
    "honeycomb": ([[H, -0.5, 0], [H, 0.5, 0]], [[2 * H / 3, 0, 0], [4 * H / 3, 0, 0]]),
    "kagome": ([[1, 0, 0], [0.5, H, 0]], [[0, 0, 0], [0.5, 0, 0], [0.25, H / 2, 0]]),
    "cubic": (np.eye(3), [[0, 0, 0]]),
    "fcc": ((1 - np.eye(3)) / 2, [[0, 0, 0]]),
    "diamond": ((1 - np.eye(3)) / 2, [[0, 0, 0], [0.25, 0.25, 0.25]]),
    "hcp": ([[1, 0, 0], [0.5, H, 0], [0, 0, 1.5]], [[0, 0, 0], [0.5, H / 3, 0.75]]),
}


def by_shell(geometry, hoppings=(0, -1), density=(3,), mu=0.0, reach=2):
    """Amplitudes by neighbour shell, on-site first."""
    lattice, positions = (np.array(each, float) for each in GEOMETRY.get(str(geometry), geometry))
    lattice = lattice.reshape(-1, 3)
    cells = np.array(list(product(range(-reach, reach + 1), repeat=len(lattice))), dtype=int)
    vectors = (cells @ lattice)[:, None, None] + positions[None] - positions[:, None]
    lengths = np.linalg.norm(vectors, axis=-1).round(3)
    shell = np.searchsorted(np.unique(lengths), lengths)
    t, v = (np.append(each, 0)[shell.clip(max=len(each))] for each in (hoppings, density))
    kept = (abs(t) + abs(v)).any(axis=(1, 2)) | ~cells.any(axis=1)
    interaction = Interaction(cells[kept], v[kept].astype(float), 0.0 * v[kept], 0.0 * v[kept])
    return Model(lattice, positions, SU2, cells[kept], t[kept].astype(complex), interaction, mu)


def with_spin(model, rashba=0.0, dresselhaus=0.0):
    vectors = (model.cells @ model.lattice)[:, None, None] + model.positions - model.positions[:, None]
    x, y = np.moveaxis(vectors[..., :2] * (model.hoppings != 0)[..., None], -1, 0)
    coupling = np.kron(rashba * y + dresselhaus * x, PAULI[1]) - np.kron(
        rashba * x + dresselhaus * y, PAULI[2]
    )
    return replace(model, spin=SPINFUL, hoppings=np.kron(model.hoppings, np.eye(2)) - 1j * coupling)


def with_orbitals(geometry, count, hopping, U=3.0, J=0.4):
    """One atom with Kanamori's interaction; hopping(d) is the matrix on the nearest bond d."""
    single = by_shell(geometry)
    t = [hopping(R @ single.lattice) if R.any() else np.zeros((count, count)) for R in single.cells]
    other = 1 - np.eye(count)[None]
    interaction = Interaction(0 * single.cells[:1], U - 2 * J * other, J * other, J * other)
    return replace(
        single, positions=np.zeros((count, 3)), hoppings=np.array(t, complex), interaction=interaction
    )


def regauged(model, unitary):
    return replace(model, hoppings=unitary @ model.hoppings @ unitary.conj().T)
