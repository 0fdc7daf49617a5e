"""μ from a filling or from the van Hove point."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ellipkm1
from sections import built

from frgcore import InputError
from frgcore.model.bands.spectrum import density_of_states, filling_of

RASHBA = {0.35: -0.9406, 0.41: -0.6816, 0.44: -0.5893, 0.5: -0.3698, 0.59: 0.1236}
GRAPHENE = {0.19: 0.7015, 0.23: 0.7745, 0.25: 0.8, 0.27: 0.8252, 0.29: 0.8577}


def square_density(energy):
    return ellipkm1((energy / 4) ** 2) / (2 * np.pi**2)


def square_filling(energy):
    return 0.5 + np.sign(energy) * quad(square_density, 0, min(abs(energy), 4))[0]


def honeycomb(*hoppings):
    geometry = {"lattice": [[1, 0], [0.5, "sqrt(3)/2"]], "positions": [[0, 0], [0.5, "sqrt(3)/6"]]}
    return {"name": "tight_binding", **geometry, "hoppings": [{"shell": 1, "t": 1}, *hoppings]}


def test_the_levels_of_the_reference_scans():
    for filling, mu in RASHBA.items():
        assert built(name="rashba", t_prime=-0.15, alpha=0.1, filling=filling).mu == pytest.approx(
            mu, abs=2e-4
        )
    for doping, mu in GRAPHENE.items():
        assert built(name="graphene", t_prime=0.1, filling=(1 + doping) / 2).mu == pytest.approx(mu, abs=2e-4)


@pytest.mark.parametrize("mu", [-1.9, -0.7, 0.05, 1.3])
def test_exact_fillings_in_each_dimension(mu):
    cubic = quad(lambda z: square_filling(mu + 2 * np.cos(z)), 0, np.pi, epsabs=1e-7)[0] / np.pi
    assert built(name="chain", filling=np.arccos(-mu / 2) / np.pi).mu == pytest.approx(mu, abs=1e-6)
    assert built(name="hubbard", filling=square_filling(mu)).mu == pytest.approx(mu, abs=1e-4)
    assert built(name="cubic", filling=cubic).mu == pytest.approx(mu, abs=5e-4)


@pytest.mark.parametrize(
    ("section", "filling", "mu"),
    [
        ({"name": "hubbard"}, 0.5, 0),
        ({"name": "hubbard"}, 0, -4),
        ({"name": "hubbard"}, 1, 4),
        ({"name": "hubbard", "t": 0}, 0.3, 0),
        ({"name": "graphene", "t_prime": 0.1}, 0.5, -0.3),
        ({"name": "graphene", "t_prime": 0.1, "spinful": True, "supercell": [2, 1]}, 0.5, -0.3),
        ({"name": "kagome"}, 0.33333, -1),
        ({"name": "kagome"}, 0.8, 2),
        (honeycomb({"i": 0, "j": 0, "t": 0.6}), 0.5, 0.3),
        ({"name": "chain", "supercell": [4], "boundary": "periodic"}, 0.25, -1),
        ({"name": "chain", "supercell": [4], "boundary": "periodic"}, 0.4, 0),
    ],
)
def test_nodes_gaps_flat_bands_and_shells(section, filling, mu):
    assert built(**section, filling=filling).mu == mu


def test_a_dirac_point_off_the_mesh():
    # Bonds 1, 1 and 1.37 close to a triangle where cos(2π k1) = 1.37² / 2 − 1; the last terms tilt the cone.
    tilt = [{"R": [1, -1], "i": i, "j": i, "t": 0.05} for i in (0, 1)]
    model = built(**honeycomb({"i": 0, "j": 1, "t": 0.37}, *tilt), filling=0.5)
    assert model.mu == pytest.approx(0.1 * (1.37**2 / 2 - 1), abs=1e-9)


@pytest.mark.parametrize(
    ("section", "mu"),
    [
        *(({"name": "hubbard", "t_prime": x}, 4 * x) for x in (0, -0.05, -0.35, -0.499, -0.5, 0.3)),
        ({"name": "hubbard", "t_prime": -0.625}, -1.6),
        ({"name": "hubbard", "t": 1e-3, "t_prime": -1e-4, "supercell": [2, 2], "boundary": "open"}, -4e-4),
        ({"name": "rashba", "t_prime": -0.15}, -0.6),
        ({"name": "graphene", "t_prime": 0.1}, 0.8),
        ({"name": "graphene", "t_prime": -0.1}, 1.2),
        ({"name": "triangular", "t_prime": 0.1}, 2.2),
        ({"name": "kagome"}, 0),
        ({"name": "cubic"}, 2),
    ],
)
def test_van_hove_levels(section, mu):
    assert built(**section, mu="van_hove").mu == mu


def test_a_saddle_off_the_mesh():
    # Along the zone's edge the upper band is 2t (cos k − 1) + 2α sin k, whose top is the saddle.
    assert built(name="rashba", alpha=0.1, mu="van_hove").mu == pytest.approx(
        2 * np.hypot(1, 0.1) - 2, abs=1e-11
    )


@pytest.mark.parametrize(
    "section", [{"name": "chain"}, {"name": "hubbard", "t": 0}, {"name": "graph", "edges": [[0, 1]]}]
)
def test_no_van_hove_point_is_refused(section):
    with pytest.raises(InputError, match="van_hove"):
        built(**section, mu="van_hove")


@pytest.mark.parametrize(("spin", "states"), [({}, 4), ({"spinful": True}, 4), ({"spinless": True}, 2)])
def test_the_density_of_states_adds_up_to_the_states_of_a_cell(spin, states):
    edges, density = density_of_states(built(name="graphene", **spin))
    assert density @ np.diff(edges) == pytest.approx(states)


def test_the_density_of_states_and_the_filling_of_a_level():
    model = built(name="hubbard", mu=-1)
    edges, density = density_of_states(model)
    exact = 2 * np.diff([square_filling(edge - 1) for edge in edges]) / np.diff(edges)
    assert density == pytest.approx(exact, abs=0.02)
    assert filling_of(model) == pytest.approx(square_filling(-1), abs=1e-3)
