import literal
import numpy as np
import pytest
from points import EULER, GRAPHENE, HUBBARD, KAGOME, RASHBA, grid, random_model, tufrg, whole

import frgcore
from frgcore.basis.bonds import bonds_within
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.point import parse_model
from frgcore.model.build import build_model
from frgcore.solvers.arrays import combine, largest
from frgcore.solvers.grid.product import Product
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.tufrg.loops import BondLoops

SQUARE = ((1.0, 0.0), (0.0, 1.3))


@pytest.mark.parametrize(
    ("model", "mesh", "refine"),
    [
        (HUBBARD, [4, 4], 3),
        (RASHBA, [3, 3], 3),
        (GRAPHENE, [3, 3], 1),
        (random_model(1, lattice=SQUARE), [3, 2], 3),
        (random_model(2, sites=3, lattice=((1.0,),)), [4], 5),
        (random_model(3, sites=1, spinful=True, lattice=np.eye(3).tolist()), [2, 2, 2], 1),
    ],
)
def test_grid(model, mesh, refine):
    result, momenta = frgcore.run(grid(model, mesh, refine, EULER | {"steps": 3})), literal.Momenta(mesh)
    v = literal.bare_vertex(result.model, momenta)
    for scale in (1.5, 1.25, 1.0):
        v = v - 0.25 * literal.grid_derivative(result.model, momenta, v, scale, refine)
    assert abs(whole(result) - v).max() < 1e-12


@pytest.mark.parametrize(
    ("model", "mesh", "refine", "length"),
    [
        (HUBBARD, [6, 6], 4, 1.5),
        (RASHBA, [4, 4], 3, 1.0),
        (GRAPHENE, [3, 3], 5, 0.6),
        (KAGOME, [4, 4], 2, 0.6),
        ({"name": "cubic", "t_prime": 0.2, "mu": 0.4}, [3, 3, 3], 2, 1.0),
        (RASHBA, [4, 3], 3, 1.0),
        (random_model(4), [4, 3], 3, 1.0),
        (random_model(5, real=True), [3, 4], 2, 1.0),
        (random_model(6, sites=5, spinful=True, lattice=((1.0,),)), [3], 3, 0.0),
    ],
)
def test_bond_loops(model, mesh, refine, length):
    model = build_model(parse_model(model))
    bonds, q = bonds_within(model, length), np.arange(np.prod(mesh))
    got = BondLoops(BarePropagator(model), Mesh(tuple(mesh)), bonds, q).sharp(0.3, refine)
    assert abs(got - literal.bond_loops(model, mesh, bonds, 0.3, refine)).max() < 1e-13


def test_bond_loops_with_time_reversal_alone():
    model, mesh = build_model(parse_model(RASHBA)), Mesh((3, 3))
    bonds, group = bonds_within(model, 1.0), Group.trivial(mesh, model.orbitals)
    loops = BondLoops(BarePropagator(model), mesh, bonds, np.arange(mesh.size), group)
    got = loops.sharp(0.3, 7)  # two blocks of offsets
    assert abs(got - literal.bond_loops(model, [3, 3], bonds, 0.3, 7)).max() < 1e-13


@pytest.mark.parametrize("real", [True, False])
def test_slab_product(real):
    rng = np.random.default_rng(7)

    def hermitian(*shape):
        matrix = rng.normal(size=shape) + (0 if real else 1j * rng.normal(size=shape))
        return matrix + matrix.conj().swapaxes(-1, -2)

    slab, loop = hermitian(196, 196), hermitian(49, 4, 4)
    expected = np.einsum("ika,kab,kbj->ij", slab.reshape(196, 49, 4), loop, slab.reshape(49, 4, 196))
    Product(196, real)(slab, loop, slab)
    assert abs(slab - expected).max() < 1e-11


def test_state_kernels():
    rng = np.random.default_rng(8)
    stack = rng.normal(size=(4, 3, 411)) + 1j * rng.normal(size=(4, 3, 411))
    expected = 2 * stack[3] - stack[0] + 0.5 * stack[1]
    combine(stack, (3, 0, 1), (2, -1, 0.5), stack[0])
    np.testing.assert_allclose(stack[0], expected, atol=1e-14)
    for array in (stack, stack.real.copy()):
        assert largest(array) == pytest.approx(abs(array).max(), rel=1e-15)
        array[2, 1, 7] = np.nan
        assert largest(array) == np.inf


@pytest.mark.parametrize(
    ("model", "mesh", "length"),
    [(HUBBARD, [3, 3], 1.5), (HUBBARD, [4, 4], "all"), (RASHBA, [3, 3], 1.5), (GRAPHENE, [3, 3], "all")]
    + [(random_model(9, spinful=True), [2, 3], "all")],
)
def test_tufrg_with_all_bonds_is_the_grid(model, mesh, length):
    bonds, full = frgcore.run(tufrg(model, mesh, 1, length)), frgcore.run(grid(model, mesh))
    assert abs(whole(bonds) - whole(full)).max() < 1e-12


@pytest.mark.parametrize("channel", "PCD")
def test_both_solvers_project_alike(channel):
    bonds, full = frgcore.run(tufrg(RASHBA, [3, 3], 1, 1.5)).vertex, frgcore.run(grid(RASHBA, [3, 3])).vertex
    q = np.arange(9)
    assert abs(bonds.projected(channel, q) - full.projected(channel, q)).max() < 1e-12
