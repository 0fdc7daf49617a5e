"""Labels of order parameters that are written down, also those that no cheap flow reaches."""

import numpy as np
import pytest
from lattices import by_shell, regauged, with_orbitals, with_spin

from frgcore.analysis.bond_basis import spin_basis
from frgcore.analysis.labels import label_of
from frgcore.analysis.order_matrices import OrderMatrices
from frgcore.analysis.symmetry.mode import Classifier
from frgcore.basis.bonds import bonds_within
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.solvers.tufrg.vertex import BondVertex


def name(model, kind, function, q=None):
    """function(x, y, z, a, b) is the field on the bond (x, y, z) from orbital a to b."""
    bonds = bonds_within(model, 1.8)
    vertex = BondVertex(bonds, Group.trivial(Mesh((12,) * model.dimension), model.orbitals), rows=None)
    matrices = OrderMatrices(model, vertex)
    ends = model.positions[bonds.end // model.spins] - model.positions[bonds.start // model.spins]
    field = function(*(bonds.cells @ model.lattice + ends).T, bonds.start, bonds.end) + 0j
    q = np.zeros(model.dimension) if q is None else np.array(q)
    mode = Classifier(matrices, kind, q)(field[None] / np.linalg.norm(field))
    return label_of(matrices, mode), mode.irrep, mode.degeneracy


def local(x, y):
    return np.hypot(x, y) < 1e-9


SQUARE, TRIANGULAR, HONEYCOMB, KAGOME = map(by_shell, ("square", "triangular", "honeycomb", "kagome"))
CUBIC, RASHBA = by_shell("cubic"), with_spin(SQUARE, 0.2)
ORBITALS = with_orbitals("square", 2, lambda d: np.outer(d[:2], d[:2]))
FLAKE = by_shell(([], np.indices((4, 4, 1)).reshape(3, -1).T))
PAIRS = spin_basis("SC").reshape(4, 2, 2)


@pytest.mark.parametrize(
    ("model", "function", "expected"),
    [
        (SQUARE, lambda x, y, z, a, b: x * x + y * y - 0.5, ("s-wave SC", "A1", 1)),
        (SQUARE, lambda x, y, z, a, b: x + 1j * y, ("p-wave SC", "E", 2)),
        (SQUARE, lambda x, y, z, a, b: x * y, ("d-wave SC", "B2", 1)),
        (TRIANGULAR, lambda x, y, z, a, b: y, ("p-wave SC", "E1", 2)),
        (TRIANGULAR, lambda x, y, z, a, b: x**3 - 3 * x * y * y, ("f-wave SC", "B1", 1)),
        (HONEYCOMB, lambda x, y, z, a, b: x**3 - 3 * x * y * y, ("f-wave SC", "B2", 1)),
        (HONEYCOMB, lambda x, y, z, a, b: x * (a != b), ("p-wave SC", "E1", 2)),
        (KAGOME, lambda x, y, z, a, b: y**3 - 3 * y * x * x, ("f-wave SC", "B2", 1)),
        (KAGOME, lambda x, y, z, a, b: x * y, ("d-wave SC", "E2", 2)),
        (CUBIC, lambda x, y, z, a, b: x * x - y * y, ("d-wave SC", "Eg", 2)),
        (CUBIC, lambda x, y, z, a, b: x * y * z, ("f-wave SC", "A2u", 1)),
        (by_shell("chain"), lambda x, y, z, a, b: x, ("p-wave SC", "Au", 1)),
        (FLAKE, lambda x, y, z, a, b: (x * x - y * y) * (1 + 0.02 * a), ("d-wave SC", "A", 1)),
        (RASHBA, lambda x, y, z, a, b: y * PAIRS[1, a, b] - x * PAIRS[2, a, b], ("p-wave SC", "A1", 1)),
        (RASHBA, lambda x, y, z, a, b: (x * x - y * y) * PAIRS[0, a, b], ("d-wave SC", "B1", 1)),
    ],
)
def test_pairing(model, function, expected):
    assert name(model, "SC", function) == expected


@pytest.mark.parametrize(
    ("model", "kind", "function", "q", "label"),
    [
        (SQUARE, "SC", lambda x, y, z, a, b: local(x, y), [0.25, 0], "PDW"),
        (SQUARE, "CDW", lambda x, y, z, a, b: x * x - y * y, None, "Pomeranchuk"),
        (KAGOME, "CDW", lambda x, y, z, a, b: x * y, None, "Pomeranchuk"),
        (KAGOME, "CDW", lambda x, y, z, a, b: (x**3 - 3 * x * y * y) * 1j, None, "bond order"),
        (SQUARE, "CDW", lambda x, y, z, a, b: (x * x - y * y) * 1j, [0.5, 0.5], "bond order"),
        (ORBITALS, "CDW", lambda x, y, z, a, b: local(x, y) * (a == b) * (-1.0) ** a, None, "orbital order"),
        (SQUARE, "SDW", lambda x, y, z, a, b: x * x - y * y, None, "spin bond order"),
        (SQUARE, "SDW", lambda x, y, z, a, b: local(x, y), [0.5, 0], "SDW"),
        (SQUARE, "SDW", lambda x, y, z, a, b: local(x, y), [1 / 3, 0], "incommensurate SDW"),
        (TRIANGULAR, "SDW", lambda x, y, z, a, b: local(x, y), [1 / 3, -1 / 3], "SDW"),
        (KAGOME, "SDW", lambda x, y, z, a, b: local(x, y), None, "FM"),
        (KAGOME, "SDW", lambda x, y, z, a, b: local(x, y) * (a - 1), None, "AFM"),
        (FLAKE, "SDW", lambda x, y, z, a, b: local(x, y) * (-1.0) ** a, None, "SDW"),
    ],
)
def test_other_orders(model, kind, function, q, label):
    assert name(model, kind, function, q)[0] == label


@pytest.mark.parametrize("seed", range(3))
def test_s_wave_is_invariant_in_any_gauge(seed):
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(3))
    model = regauged(KAGOME, np.diag(phases))
    assert name(model, "SC", lambda x, y, z, a, b: local(x, y) * phases[a] ** 2) == ("s-wave SC", "A1", 1)
