"""Supercells, ribbons, clusters, flakes, graphs and disorder."""

import numpy as np
import pytest
from sections import built, momenta

import frgcore
from frgcore import InputError
from frgcore.basis.mesh import Mesh
from frgcore.model.interactions import PARTS

NO_MOMENTUM = np.zeros((1, 0))
MODELS = [
    {"name": "graphene", "t_prime": 0.1, "U": 3, "V": 1},
    {"name": "rashba", "alpha": 0.4, "interactions": [{"type": "exchange", "shell": 1, "J": 0.3}]},
    {"name": "t2g", "t_prime": 0.2, "U": 3, "J": 0.4},
]


@pytest.mark.parametrize("section", MODELS, ids=lambda section: section["name"])
@pytest.mark.parametrize("matrix", [[[2, 0], [0, 3]], [[1, 1], [-1, 2]], [[0, 2], [1, -1]]])
def test_a_supercell_folds_the_bands(section, matrix):
    cell, large = built(**section), built(**section, supercell=matrix)
    copies, k = large.sites // cell.sites, momenta(2, 1)
    assert copies == round(abs(np.linalg.det(matrix)))
    unfolded = (k + Mesh((copies, copies)).points) @ np.linalg.inv(matrix).T
    assert large.energies(k)[0] == pytest.approx(np.sort(cell.energies(unfolded).ravel())[::copies])
    for part in PARTS:
        assert getattr(large.interaction, part).sum() == pytest.approx(
            copies * getattr(cell.interaction, part).sum()
        )


@pytest.mark.parametrize("section", MODELS, ids=lambda section: section["name"])
def test_a_periodic_cluster_is_the_fourier_transform_in_c_order(section):
    cell, cluster, mesh = (
        built(**section),
        built(**section, supercell=[2, 3], boundary="periodic"),
        Mesh((2, 3)),
    )
    waves = mesh.waves(np.arange(6), mesh.points)
    expected = np.einsum("kr,kab,ks->rasb", waves, cell.hamiltonian(mesh.momenta), waves.conj()) / 6
    assert cluster.hoppings[0] == pytest.approx(expected.reshape(cluster.orbitals, -1))


def test_distances_on_a_skew_torus_are_the_shortest_images():
    cluster = built(name="graphene", supercell=[[2, 0], [5, 3]], boundary="periodic")
    images = (Mesh((21, 21)).points - 10) @ [[2, 0], [5, 3]] @ built(name="graphene").lattice
    apart = cluster.positions[:, None] - cluster.positions + images[:, None, None]
    assert cluster.distances == pytest.approx(np.linalg.norm(apart, axis=-1).min(axis=0))


def test_a_periodic_cluster_flows_like_its_mesh():
    model, flow = MODELS[0] | {"mu": 0.3}, {"integrator": "euler", "start": 2.0, "step": 0.3, "steps": 4}
    method = {"name": "tufrg", "bond_length": 0.6}
    lattice = frgcore.run({"model": model, "method": method | {"mesh": [3, 3], "refine": 1}, "flow": flow})
    sample = model | {"supercell": [3, 3], "boundary": "periodic"}
    cluster = frgcore.run({"model": sample, "method": method, "flow": flow})
    for channel in "PCD":
        by_q = np.linalg.eigvalsh(lattice.vertex.channel(channel, np.arange(9)))
        whole = np.linalg.eigvalsh(cluster.vertex.channel(channel, np.arange(1)))
        assert whole[0] == pytest.approx(np.sort(by_q.ravel()), abs=1e-10)


def test_open_ends_give_standing_waves():
    waves = -2 * np.cos(np.pi * np.arange(1, 6) / 6)
    assert built(name="chain", supercell=[5], boundary="open").energies(NO_MOMENTUM)[0] == pytest.approx(
        waves
    )
    ribbon = built(name="hubbard", supercell=[5, 1], boundary=["open", "infinite"])
    assert ribbon.lattice.tolist() == [[0, 1, 0]]
    assert ribbon.energies(np.array([[0.2]]))[0] == pytest.approx(waves - 2 * np.cos(0.4 * np.pi))


def test_a_zigzag_ribbon_has_edge_states():
    ribbon = built(name="graphene", supercell=[1, 6], boundary=["infinite", "open"])
    assert ribbon.energies(np.array([[0.5]]))[0] == pytest.approx([-1] * 5 + [0, 0] + [1] * 5)


def test_flakes():
    benzene = built(name="graphene", flake={"radius": 1.2}, V=1)
    assert benzene.energies(NO_MOMENTUM)[0] == pytest.approx([-2, -1, -1, 1, 1, 2])
    assert benzene.interaction.density == pytest.approx(benzene.hoppings.real)
    assert built(name="graphene", flake={"radius": 1.2, "min_neighbours": 0}).sites == 12
    large = built(name="graphene", flake={"radius": 7.6}, filling=0.5)
    assert (large.sites, large.mu) == (426, 0)
    assert set(np.count_nonzero(large.hoppings[0], axis=1)) == {2, 3}


def test_disorder_is_seeded_and_alike_within_an_atom():
    def energies(seed):
        sample = built(name="t2g", spinful=True, supercell=[5, 5], boundary="open", disorder=2, seed=seed)
        return sample.hoppings[0].diagonal().real.reshape(25, 6)

    assert (energies(1) == energies(1)[:, :1]).all()
    assert 1.5 < np.ptp(energies(1)) < 2
    assert (energies(1) != energies(2)).all()
    assert energies(0)[0, 0] == 2 * (0.8444218515250481 - 0.5)  # stored flows rely on the sequence


def test_graphs_count_hops_or_take_a_matrix():
    star = {"name": "graph", "edges": [[0, 1], [0, 2], [3, 0, 2]], "V": 1}
    model = built(**star)
    assert model.distances[1].tolist() == [1, 0, 2, 2]
    assert model.energies(NO_MOMENTUM)[0] == pytest.approx(np.sqrt(6) * np.array([-1, 0, 0, 1]))
    line = abs(np.arange(4) - np.arange(4)[:, None])
    assert (built(**star, distances=line).interaction.density[0] == (line == 1)).all()


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"name": "hubbard", "supercell": [4]}, "each of the 2 lattice vectors"),
        ({"name": "hubbard", "supercell": [[1, 1], [2, 2]]}, "not linearly independent"),
        ({"name": "hubbard", "supercell": [4000, 4000]}, "more than the limit"),
        ({"name": "hubbard", "flake": {"radius": 1e300}}, "more than the limit"),
        ({"name": "graphene", "flake": {"radius": 0.1}}, "no site is left"),
        ({"name": "graph", "edges": [[1, 2]]}, "sites count from 0"),
        ({"name": "graph", "edges": [[0, 1], [1, 0]]}, "each edge once"),
        ({"name": "graph", "edges": [[0, 1]], "distances": [[0, 1], [2, 0]]}, "must be symmetric"),
    ],
)
def test_a_wrong_sample_is_refused(section, message):
    with pytest.raises(InputError, match=message):
        built(**section)
