"""The packed state of TUFRG against whole matrices: its symmetries, blocks and projection."""

import numpy as np
import pytest
from literal import bond_loops, green
from points import GRAPHENE, HUBBARD, KAGOME, RASHBA, random_model, tufrg

import frgcore
from frgcore.basis.bond_symmetry import BondSymmetries
from frgcore.basis.bonds import bonds_on
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.point import parse_model
from frgcore.model.build import build_model
from frgcore.parallel import Rows
from frgcore.solvers.channels import C, P
from frgcore.solvers.interaction import bare_at
from frgcore.solvers.tufrg.contraction import Contraction
from frgcore.solvers.tufrg.mesh_projection import MeshProjection
from frgcore.solvers.tufrg.packing import Packing
from frgcore.solvers.tufrg.projection import Projection

pytestmark = pytest.mark.filterwarnings("ignore::frgcore.errors.TruncationWarning")

# The blocks of P and of C: their number, and whether they are real.
CASES = {
    "square": (HUBBARD, (6, 6), 2.01, (2, True), (2, True)),
    "honeycomb": (GRAPHENE, (3, 3), 1.01, (2, True), (2, True)),
    "kagome": (KAGOME, (4, 4), 0.9, (2, True), (2, True)),
    "spin-orbit": (RASHBA, (4, 4), 1.0, (2, True), (2, True)),
    "doubled cell": (HUBBARD | {"supercell": [2, 1]}, (3, 5), 1.0, (2, True), (2, True)),
    "no inversion": (random_model(5, real=True), (3, 4), 0.9, (2, False), (2, False)),
    "no symmetry": (random_model(1, 2, True), (4, 3), 0.9, (2, False), (1, False)),
    "all bonds": (HUBBARD, (4, 4), "all", (1, False), (1, False)),
    "cluster": (HUBBARD | {"supercell": [3, 2], "boundary": "open"}, (), 1.0, (2, True), (2, True)),
}


def cluster_loops(model, bonds, scale):
    up, down = (green(model, w, np.zeros((1, 0)))[0] for w in (scale, -scale))
    starts, ends = np.ix_(bonds.start, bonds.start), np.ix_(bonds.end, bonds.end)
    pairs = up[starts] * down[ends] + down[starts] * up[ends]
    holes = up[starts] * up.T[ends] + down[starts] * down.T[ends]
    return np.array([[pairs], [holes]]) / (2 * np.pi)


def literal_flow(name):
    """Φ at every q after two Euler steps with whole matrices, literal loops and no symmetry."""
    section, shape, length, *_ = CASES[name]
    model, mesh = build_model(parse_model(section)), Mesh(shape)
    bonds, trivial = bonds_on(model, mesh, length), Group.trivial(mesh, model.orbitals)
    phi = bare_at(model, bonds, mesh.momenta)
    project = Projection(bonds, trivial, Rows(phi, mesh.size), phi.dtype)
    whole, rates = np.empty_like(phi), np.empty_like(phi)
    for scale in (0.8, 0.6):
        loops = bond_loops(model, shape, bonds, scale, 1) if shape else cluster_loops(model, bonds, scale)
        project(phi, whole)
        Contraction(model.spin, "PCD")(
            whole.swapaxes(0, 1),
            lambda channel, x, ll=loops: x @ ll[min(channel, 1)] @ x,
            rates.swapaxes(0, 1),
        )
        phi = phi - 0.2 * rates
    project(phi, whole)
    return model, mesh, bonds, phi, whole


@pytest.fixture(scope="module", params=CASES)
def case(request):
    model, mesh, bonds, phi, whole = literal_flow(request.param)
    return request.param, model, Packing(model, bonds, Group.of(model, mesh).keeping(bonds)), phi, whole


def test_a_flow_has_every_symmetry_that_is_used(case):
    _, model, packing, phi, _ = case
    mesh = packing.group.mesh
    for channel in range(3):
        each = BondSymmetries.of(model, packing.bonds, packing.group, channel == P)
        for o, turned in enumerate(each.momentum_images(mesh, np.arange(mesh.size)).T):
            chi = each.phases[o] * mesh.waves(turned, each.shifts[o]).conj()
            values = phi[:, channel].conj() if each.antiunitary[o] else phi[:, channel]
            images = phi[turned, channel][:, each.images[o]][:, :, each.images[o]]
            assert abs(chi[:, :, None] * values * chi[:, None].conj() - images).max() < 1e-12


def test_blocks_keep_the_elements_and_the_spectrum(case):
    name, _, packing, phi, _ = case
    q, packed = packing.group.mesh.momenta, packing.packed(phi)
    assert abs(packing.matrices(packed, q) - phi).max() < 1e-12
    for channel, expected in zip((P, C), CASES[name][3:]):
        blocks, elements = packing.blocks[channel], packed[:, packing.spans[channel]]
        matrices = blocks.from_elements(elements, blocks.gauge(q))
        assert (matrices.shape[1], matrices.dtype == float) == expected
        assert abs(blocks.elements(matrices, blocks.gauge(q)) - elements).max() < 1e-12
        for power in (1, 2, 3):
            traces = np.linalg.matrix_power(matrices, power).trace(axis1=2, axis2=3).sum(axis=1)
            assert traces == pytest.approx(
                np.linalg.matrix_power(phi[:, channel], power).trace(axis1=1, axis2=2)
            )


def test_the_packed_projection_is_that_of_whole_matrices(case):
    _, model, packing, phi, whole = case
    rows = packing.group.irreducible
    others = MeshProjection(packing, range(3), mirrored=model.spinful)(packing.packed(phi[rows]))
    assert abs(whole - phi).max() > 0.5
    assert abs(others - packing.packed((whole - phi)[rows])).max() < 1e-12


def test_the_solver_takes_the_same_steps(case):
    name, _, packing, phi, _ = case
    section, shape, length, *_ = CASES[name]
    point = tufrg(
        section, list(shape), 1, length, {"integrator": "euler", "start": 0.8, "step": 0.2, "steps": 2}
    )
    if not shape:
        point["method"] = {"name": "tufrg", "bond_length": length}
    assert abs(frgcore.run(point).vertex.rows.local - phi[packing.group.irreducible]).max() < 1e-12
