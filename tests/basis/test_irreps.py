from dataclasses import replace

import numpy as np
import pytest
from lattices import by_shell, with_orbitals, with_spin

from frgcore.basis.bonds import bonds_within
from frgcore.basis.form_factors import form_factors
from frgcore.basis.irreps import harmonic_degrees
from frgcore.basis.little_group import LittleGroup
from frgcore.basis.mesh import Mesh
from frgcore.model.symmetry.point_group import find_symmetry


def little(model, q=None):
    return LittleGroup(model, find_symmetry(model), np.zeros(model.dimension) if q is None else np.array(q))


def basis_of(group, length, pairing=False):
    bonds = bonds_within(group.model, length)
    entries = group.representation(bonds, Mesh((12,) * group.model.dimension), pairing)
    matrices = np.zeros((len(group.rotations), len(bonds), len(bonds)), complex)
    matrices[entries[:3]] = entries.values
    return bonds, matrices, form_factors(entries, group.irreps)


# Each irrep with the lowest angular momentum in which it occurs, from the standard character tables.
@pytest.mark.parametrize(
    ("name", "q", "table"),
    [
        ("chain", None, "Ag:0 Au:1"),
        ("square", None, "A1:0 A2:4 B1:2 B2:2 E:1"),
        ("square", [0.5, 0], "A1:0 A2:2 B1:1 B2:1"),
        ("square", [0.5, 0.25], "A':0 A'':1"),
        ("square", [0.1, 0.25], "A:0"),
        ("triangular", None, "A1:0 A2:6 B1:3 B2:3 E1:1 E2:2"),
        ("triangular", [1 / 3, 2 / 3], "A1:0 A2:3 E:1"),
        ("cubic", None, "A1g:0 A1u:9 A2g:6 A2u:3 Eg:2 Eu:5 T1g:4 T1u:1 T2g:2 T2u:3"),
        ("cubic", [0.5, 0, 0], "A1g:0 A1u:5 A2g:4 A2u:1 B1g:2 B1u:3 B2g:2 B2u:3 Eg:2 Eu:1"),
        ("hcp", None, "A1g:0 A1u:7 A2g:6 A2u:1 B1g:4 B1u:3 B2g:4 B2u:3 E1g:2 E1u:1 E2g:2 E2u:3"),
        ("hcp", [1 / 3, 2 / 3, 0], "A1':0 A1'':4 A2':3 A2'':1 E':1 E'':2"),
    ],
)
def test_character_tables(name, q, table):
    group = little(by_shell(name), q)
    found = {f"{irrep.name}:{harmonic_degrees(irrep, group.rotations)[0]}" for irrep in group.irreps}
    assert found == set(table.split())
    assert sum(irrep.dimension**2 for irrep in group.irreps) == len(group.rotations)


@pytest.mark.parametrize(
    ("model", "function", "name"),
    [
        (by_shell("square"), lambda x, y, z: x * x - y * y, "B1"),
        (by_shell("square"), lambda x, y, z: x * y, "B2"),
        (by_shell(([[1, 1, 0], [0, 1, 0]], [[0.3, 0.1, 0]])), lambda x, y, z: x * x - y * y, "B1"),
        (by_shell("triangular"), lambda x, y, z: x**3 - 3 * x * y * y, "B1"),
        (by_shell("rectangular"), lambda x, y, z: x, "B1"),
        (by_shell("cubic"), lambda x, y, z: x * y, "T2g"),
        (by_shell((np.diag([1, 1.2, 1.4]), [[0, 0, 0]])), lambda x, y, z: z, "B1u"),
        (by_shell((np.diag([1, 1.2, 1.4]), [[0, 0, 0]])), lambda x, y, z: x, "B3u"),
        (by_shell("honeycomb"), lambda x, y, z: x * y, "E2"),
    ],
)
def test_polynomials_have_their_usual_names(model, function, name):
    group = little(model)
    bonds, _, basis = basis_of(group, 1.5)
    vectors = bonds.cells @ model.lattice + model.positions[bonds.end] - model.positions[bonds.start]
    present = abs(function(*vectors.T) @ basis.matrix.conj()) > 1e-9
    assert {group.irreps[index].name for index in basis.irrep[present]} == {name}


def test_fourth_shell_of_the_square_lattice_holds_e_twice():
    group = little(by_shell("square"))
    bonds, _, basis = basis_of(group, 2.3)
    fourth = abs(basis.matrix.toarray()[bonds.lengths > 2.2]).any(axis=0)
    names = sorted(group.irreps[index].name for index in basis.irrep[fourth])
    assert names == ["A1", "A2", "B1", "B2", "E", "E", "E", "E"]


P_ORBITALS = with_orbitals("triangular", 2, lambda d: np.outer(d[:2], d[:2]))
SHIFTED = replace(by_shell("honeycomb"), positions=by_shell("honeycomb").positions + [0.123, 0.4, 0])


@pytest.mark.parametrize("pairing", [False, True])
@pytest.mark.parametrize(
    ("model", "q"),
    [(by_shell("kagome"), [0.5, 0]), (SHIFTED, [1 / 3, 2 / 3]), (SHIFTED, [0.5, 0.5]), (P_ORBITALS, None)]
    + [(with_spin(by_shell("square"), 0.2), [0.5, 0.5]), (by_shell("diamond"), [0.25, 0.25, 0])],
)
def test_form_factors_are_complete_orthonormal_and_not_mixed_by_the_group(model, q, pairing):
    _, matrices, basis = basis_of(little(model, q), 1.01, pairing)
    unitary = basis.matrix.toarray()
    assert np.allclose(unitary @ unitary.conj().T, np.eye(len(unitary)))
    assert (basis.irrep >= 0).all()
    for matrix in matrices:
        assert abs((unitary.conj().T @ matrix @ unitary)[basis.irrep[:, None] != basis.irrep]).max() < 1e-10


def test_glides_at_the_zone_edge_have_no_ordinary_irreps():
    _, _, basis = basis_of(little(by_shell("diamond"), [0.5, 0.5, 0]), 0.5)
    assert (basis.irrep == -1).all()
