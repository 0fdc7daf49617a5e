import literal
import numpy as np
import pytest
from points import GRAPHENE, HUBBARD, KAGOME, RASHBA, grid, random_model, sample, tufrg, whole

import frgcore
from frgcore.basis.mesh import Mesh
from frgcore.basis.offsets import wigner_seitz_offsets
from frgcore.model.symmetry.point_group import find_symmetry

LIEB = {
    "name": "tight_binding",
    "lattice": [[1, 0], [0, 1]],
    "positions": [[0, 0], [0.5, 0], [0, 0.5]],
    "hoppings": [{"shell": 1, "t": -1.0}],
    "U": 2.0,
    "mu": 0.5,
}
SYMMETRIC = {
    "grid hubbard": grid(HUBBARD, [4, 4], 3),
    "grid rashba": grid(RASHBA, [4, 4], 3),
    "grid graphene": grid(GRAPHENE, [3, 3], 5),
    "grid kagome": grid(KAGOME, [2, 2], 3),
    "tufrg rashba": tufrg(RASHBA, [4, 4], 4, 1.5),
    "tufrg graphene": tufrg(GRAPHENE, [4, 4], 3, 1.16),
    "tufrg kagome": tufrg(KAGOME, [3, 3], 2, 0.6),
}
OTHERS = {
    "oblong mesh": grid(HUBBARD, [4, 3], 3),
    "lieb": grid(LIEB, [2, 2], 3),
    "supercell": grid({"name": "triangular", "U": 2.0, "mu": 0.4, "supercell": [[2, 1], [-1, 1]]}, [2, 2], 3),
    "t2g": tufrg({"name": "t2g", "U": 2.0, "J": 0.3, "t_delta": 0.1, "mu": -0.5}, [3, 3], 2, 1.0),
    "cubic": tufrg({"name": "cubic", "U": 3.0, "mu": 0.3}, [4, 4, 4], 2, 1.0),
    "adaptive": tufrg(GRAPHENE | {"U": 5.0}, [6, 6], "auto", 0.6, flow={"diverge_at": 15}),
    "random grid": grid(random_model(1), [3, 2], 3),
    "random tufrg": tufrg(random_model(2, spinful=True), [4, 3], 2, 0.8),
}


def without_symmetry(point):
    return frgcore.run(point | {"method": point["method"] | {"symmetry": False}})


@pytest.mark.parametrize("name", SYMMETRIC | OTHERS)
def test_using_the_symmetry_changes_nothing(name):
    point = (SYMMETRIC | OTHERS)[name]
    used, unused = frgcore.run(point), without_symmetry(point)
    assert len(unused.vertex.group) == 1
    assert len(used.vertex.group) >= (8 if name in SYMMETRIC else 1)
    assert abs(sample(used) - sample(unused)).max() < 1e-12
    np.testing.assert_allclose(used.history.vertex_max, unused.history.vertex_max, rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", [*SYMMETRIC, "random grid", "random tufrg"])
def test_crossing_hermiticity_and_point_group(name):
    point = (SYMMETRIC | OTHERS)[name]
    result, mesh = without_symmetry(point), literal.Momenta(point["method"]["mesh"])
    v, (k1, k2, k3) = whole(result), np.indices((mesh.size,) * 3)
    k4 = mesh((1, k1), (1, k2), (-1, k3))
    assert abs(v - v[k2, k1, k4].transpose(0, 1, 2, 4, 3, 6, 5)).max() < 1e-12
    assert abs(v - v[k3, k4, k1].transpose(0, 1, 2, 5, 6, 3, 4).conj()).max() < 1e-12
    if result.model.spinful:
        assert abs(v + literal.crossed(v, mesh)).max() < 1e-12
    k = mesh.points / mesh.shape
    for operation in find_symmetry(result.model):
        turned = Mesh(tuple(mesh.shape)).index(np.rint(operation.momentum(k) * mesh.shape).astype(int))
        w = operation.matrix(k)
        legs = w[k1], w[k2], w[k3].conj(), w[k4].conj()
        rotated = v
        for leg in legs:
            rotated = np.einsum("pqrae,pqrebcd->pqrbcda", leg, rotated)
        assert abs(rotated - v[turned[k1], turned[k2], turned[k3]]).max() < 1e-12


@pytest.mark.parametrize("lattice", [[[1, 0, 0], [0.5, 0.75**0.5, 0]], [[1, 0, 0], [4.5, 0.75**0.5, 0]]])
def test_wigner_seitz_offsets_tile_the_zone(lattice):
    lattice = np.array(lattice)
    offsets = wigner_seitz_offsets(lattice, Mesh((4, 4)), 9)
    tiles = np.bincount(Mesh((9, 9)).index(np.rint(offsets.momenta * 36).astype(int)), offsets.weights)
    np.testing.assert_allclose(tiles, 1 / 81)
    cartesian = offsets.momenta @ np.linalg.pinv(lattice).T
    z = cartesian[:, 0] + 1j * cartesian[:, 1]
    assert abs(z[:, None] * np.exp(1j * np.pi / 3) - z).min(axis=1).max() < 1e-12


@pytest.mark.parametrize("height", [0.866, 0.86603, 0.867])
def test_a_rounded_lattice_keeps_whole_shells(height):
    model = LIEB | {"lattice": [[1, 0], [0.5, height]], "positions": [[0, 0]]}
    vertex = frgcore.run(tufrg(model, [4, 4], 1, 1.0)).vertex
    assert (len(vertex.bonds), len(vertex.group)) == (7, 12)
