"""Every kind of interaction term, against its Hamiltonian written with fermion operators."""

from itertools import combinations, product

import numpy as np
import pytest
from points import EULER, grid, sample, tufrg, whole
from sections import built

import frgcore
from frgcore.errors import InputError, TruncationWarning
from frgcore.model.symmetry.point_group import find_symmetry
from frgcore.model.terms import TERMS
from frgcore.publication.exact import exact_occupation
from frgcore.standard.cell import primitive_cell

CELLS = 3
# A zigzag chain of A and B, whose A atom has a second orbital.
POSITIONS = np.array([[0, 0, 0], [0.5, 0.4, 0], [0, 0, 0]])
CHAIN = {
    "name": "tight_binding",
    "lattice": [[1.0]],
    "positions": POSITIONS.tolist(),
    "hoppings": [{"shell": 1, "t": -1}, {"i": 0, "j": 2, "t": 0.3}],
}
NEAREST = [((0, a), (cell, 1)) for a in (0, 2) for cell in (0, -1)]  # as (cell, site) at each end
BARE = {"integrator": "euler", "start": 1e7, "step": 1e-7, "steps": 1}
SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
SPINS = {"SU(2)": {}, "spinful": {"spinful": True}, "spinless": {"spinless": True}}


class Ring:
    """Operators among the states of two fermions, which fix an interaction. A place is (cell, site)."""

    def __init__(self, spins):
        self.spins, modes = range(spins), CELLS * len(POSITIONS) * spins
        states = list(combinations(range(modes), 2))
        self.removes = np.zeros((modes, modes, len(states)))  # [mode, the mode that is left, state]
        for column, (first, second) in enumerate(states):
            self.removes[first, second, column], self.removes[second, first, column] = 1, -1

    def mode(self, place, spin):
        return ((place[0] % CELLS) * len(POSITIONS) + place[1]) * len(self.spins) + spin

    def hop(self, to, s, origin, t):
        return self.removes[self.mode(to, s)].T @ self.removes[self.mode(origin, t)]

    def four(self, *legs):
        """c†_1 c†_2 c_4 c_3 for legs (place, spin)."""
        one, two, three, four = (self.mode(*leg) for leg in legs)
        return np.outer(self.removes[one, two], self.removes[three, four])

    def summed(self, one, two, three, four):
        pairs = product(self.spins, repeat=2)
        return sum(self.four((one, s), (two, t), (three, s), (four, t)) for s, t in pairs)

    def n(self, place):
        return sum(self.hop(place, s, place, s) for s in self.spins)

    def spin(self, place):
        """Spinless fermions are the ↑ electrons."""
        pairs = list(product(self.spins, repeat=2))
        return [sum(sigma[s, t] / 2 * self.hop(place, s, place, t) for s, t in pairs) for sigma in SIGMA]

    def couple(self, i, matrix, j):
        first, second = self.spin(i), self.spin(j)
        return sum(matrix[a][b] * first[a] @ second[b] for a, b in np.ndindex(3, 3))

    def cross(self, D, i, j):
        a, b = self.spin(i), self.spin(j)
        return sum(D[x] * (a[y] @ b[z] - a[z] @ b[y]) for x, y, z in ((0, 1, 2), (1, 2, 0), (2, 0, 1)))

    def pair_hop(self, i, j):
        if len(self.spins) == 1:
            return 0
        forward = self.four((i, 0), (i, 1), (j, 0), (j, 1))
        return forward + forward.T

    def double(self, i):
        return self.n(i) @ (self.n(i) - np.eye(self.removes.shape[2])) / 2

    def from_vertex(self, model, vertex):
        """The Hamiltonian that docs/equations.md assigns to V[k1, k2, k3, a1, a2, a3, a4]."""
        if model.spin.degeneracy == 2:
            vertex = np.einsum("...abcd,su,tv->...asbtcudv", vertex, np.eye(2), np.eye(2))
        n = len(self.removes) // CELLS
        waves = np.exp(-2j * np.pi * np.outer(range(CELLS), range(CELLS)) / CELLS) / np.sqrt(CELLS)
        pairs = np.einsum("kr,ls,rasbx->kalbx", waves, waves, self.removes.reshape(CELLS, n, CELLS, n, -1))
        total = 0
        for k1, k2, k3 in product(range(CELLS), repeat=3):
            left, right = (pairs[k, :, (k1 + k2 - k) % CELLS].reshape(n * n, -1) for k in (k1, k3))
            total = total + left.conj().T @ vertex[k1, k2, k3].reshape(n * n, n * n) @ right
        return total / CELLS / (4 if model.spin.antisymmetric else 2)


def direction(i, j):
    step = POSITIONS[j[1]] - POSITIONS[i[1]] + [j[0] - i[0], 0, 0]
    return step / np.linalg.norm(step)


def plus_conjugate(operator):
    return operator + operator.conj().T


def leg(cell, site, spin=None):
    return {"R": [cell], "site": site} | ({"spin": spin} if spin else {})


MATRIX = [[0.3, 0.2, -0.1], [0.2, -0.5, 0.4], [-0.1, 0.4, 0.9]]
BOND = [((0, 1), (1, 0))]
# The config's term, whether it needs spin, its bonds, and its operator on one bond.
CASES = {
    "density": ({"shell": 1, "V": 0.7}, False, NEAREST, lambda r, i, j: 0.7 * r.n(i) @ r.n(j)),
    "exchange": ({"shell": 1, "J": 0.7}, False, NEAREST, lambda r, i, j: r.couple(i, 0.7 * np.eye(3), j)),
    "hund": (
        {"shell": 1, "J": 0.7},
        False,
        NEAREST,
        lambda r, i, j: -1.4 * (r.couple(i, np.eye(3), j) + r.n(i) @ r.n(j) / 4),
    ),
    "pair_hopping": ({"shell": 1, "J": 0.7}, False, NEAREST, lambda r, i, j: 0.7 * r.pair_hop(i, j)),
    "kanamori": (
        {"U": 2.0, "U_prime": 1.1, "J": 0.3, "J_pair": 0.2, "sites": [0, 2]},
        False,
        [((0, 0), (0, 2))],
        lambda r, i, j: (
            2 * (r.double(i) + r.double(j))
            + (1.1 - 0.3 / 2) * r.n(i) @ r.n(j)
            - 0.6 * r.couple(i, np.eye(3), j)
            + 0.2 * r.pair_hop(i, j)
        ),
    ),
    "coulomb": (
        {"V": 0.7, "screening_length": 2.0, "range": 0.7},
        False,
        NEAREST,
        lambda r, i, j: 0.7 * np.exp(-np.hypot(0.5, 0.4) / 2) / np.hypot(0.5, 0.4) * r.n(i) @ r.n(j),
    ),
    "anisotropic_exchange": (
        {"shell": 1, "J": MATRIX},
        True,
        NEAREST,
        lambda r, i, j: r.couple(i, MATRIX, j),
    ),
    "anisotropic_exchange, diagonal": (
        {"R": [1], "i": 1, "j": 0, "J": [0.1, 0.2, "sqrt(0.25)"]},
        True,
        BOND,
        lambda r, i, j: r.couple(i, np.diag([0.1, 0.2, 0.5]), j),
    ),
    "dzyaloshinskii_moriya": (
        {"R": [1], "i": 1, "j": 0, "D": [0.1, 0.2, 0.5]},
        True,
        BOND,
        lambda r, i, j: r.cross([0.1, 0.2, 0.5], i, j),
    ),
    "dzyaloshinskii_moriya, on a shell": (
        {"shell": 1, "along": 0.3, "across": 0.5},
        True,
        NEAREST,
        lambda r, i, j: r.cross(0.3 * direction(i, j) + 0.5 * np.cross([0, 0, 1], direction(i, j)), i, j),
    ),
    "four_leg": (
        {"V": [0.4, 0.3], "legs": [leg(0, 0), leg(0, 1), leg(1, 2), leg(-1, 1)], "add_conjugate": True},
        False,
        [((0, 0), (0, 1))],
        lambda r, i, j: plus_conjugate((0.4 + 0.3j) * r.summed(i, j, (i[0] + 1, 2), (i[0] - 1, 1))),
    ),
    "four_leg, with spins": (
        {
            "V": [0.4, 0.3],
            "legs": [leg(0, 0, "up"), leg(0, 0, "down"), leg(0, 1, "down"), leg(1, 0, "down")],
            "add_conjugate": True,
        },
        True,
        [((0, 0), (0, 1))],
        lambda r, i, j: plus_conjugate((0.4 + 0.3j) * r.four((i, 0), (i, 1), (j, 1), ((i[0] + 1, 0), 1))),
    ),
}


def term_of(name):
    return {"type": name.split(",")[0]} | CASES[name][0]


def test_every_kind_of_term_has_a_case():
    phonons = {"holstein", "ssh", "breathing", "buckling", "phonon", "springs"}  # in solvers/test_phonons.py
    assert set(TERMS) - phonons == {term_of(name)["type"] for name in CASES}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "spin"),
    [(name, spin) for name in CASES for spin in SPINS if spin == "spinful" or not CASES[name][1]],
)
def test_the_bare_vertex_is_the_hamiltonian(name, spin):
    ring, (*_, bonds, operator) = Ring(1 if spin == "spinless" else 2), CASES[name]
    expected = sum(
        operator(ring, (cell + i[0], i[1]), (cell + j[0], j[1])) for i, j in bonds for cell in range(CELLS)
    )
    model = CHAIN | SPINS[spin] | {"interactions": [term_of(name)]}
    patches = {"name": "npatch", "mesh": [CELLS], "patches": "all", "refine": 1}
    for point in (grid(model, [CELLS]), tufrg(model, [CELLS], 1, 1.01), {"model": model, "method": patches}):
        result = frgcore.run(point | {"flow": BARE})
        assert abs(ring.from_vertex(result.model, whole(result)) - expected).max() < 1e-12


def square(*terms, **rest):
    return {"name": "hubbard", "t_prime": -0.2, "U": 2.0, "mu": -0.4, "interactions": list(terms), **rest}


def correlated_hopping(value, steps=((1, 0), (-1, 0), (0, 1), (0, -1))):
    legs = [[{}, {}, {}, {"R": list(step)}] for step in steps]
    return [{"type": "four_leg", "V": value, "legs": each, "add_conjugate": True} for each in legs]


def anisotropic(J, **where):
    return {"type": "anisotropic_exchange", "J": J, **(where or {"shell": 1})}


SURFACE = {"type": "dzyaloshinskii_moriya", "shell": 1, "across": 0.6}
SYMMETRIES = {
    "correlated hopping": (square(*correlated_hopping(0.3)), 8),
    "along x alone": (square(*correlated_hopping(0.3, [(1, 0), (-1, 0)])), 4),
    "complex, which breaks time reversal": (square(*correlated_hopping([0.3, 0.2])), 8),
    "complex and to one side": (square(*correlated_hopping([0.3, 0.2], [(1, 0)])), 2),
    "Ising in the plane": (square(anisotropic([0.8, 0, 0]), spinful=True), 8),
    "compass": (
        square(anisotropic([0.8, 0, 0], R=[1, 0]), anisotropic([0, 0.8, 0], R=[0, 1]), spinful=True),
        8,
    ),
    "surface": (square(SURFACE, spinful=True), 8),
    "bulk with Rashba": (square(SURFACE | {"along": 0.3}, name="rashba", alpha=0.3), 4),
}


@pytest.mark.parametrize("name", SYMMETRIES)
def test_the_point_group_respects_the_terms(name):
    model, order = SYMMETRIES[name]
    assert len(find_symmetry(built(**model))) == order
    # The grid without its group uses no symmetry at all, not even time reversal.
    expected = whole(frgcore.run(grid(model, [3, 3], symmetry=False)))
    for point in (grid(model, [3, 3]), tufrg(model, [3, 3], 1, 1.5)):
        assert abs(whole(frgcore.run(point)) - expected).max() < 1e-12


def test_an_isotropic_coupling_is_heisenberg_exchange():
    flow = {"stop": 0.02}
    plain = frgcore.run(tufrg(square({"type": "exchange", "shell": 1, "J": 0.8}), [8, 8], 5, 1.0, flow))
    written = frgcore.run(tufrg(square(anisotropic([0.8] * 3), spinful=True), [8, 8], 5, 1.0, flow))
    assert plain.diverged and written.critical_scale == pytest.approx(plain.critical_scale, rel=0.02)
    assert frgcore.analyze(written).name == frgcore.analyze(plain).name


@pytest.mark.parametrize(("J", "axes"), [([0.2, 0.2, 1.0], "z"), ([1.0, 0.2, 0.2], "x")])
def test_the_moments_follow_the_easy_axis(J, axes, tmp_path):
    model = square(anisotropic(J), spinful=True, t_prime=0, mu=0)
    frgcore.run(tufrg(model, [6, 6], 5, 1.0, {})).save(tmp_path / "flow.h5")
    order = frgcore.analyze(frgcore.load(tmp_path / "flow.h5"))
    assert (order.name, order.degeneracy) == ("Néel", 1)
    assert (order.dataset.order_on_sites.sel(pauli=axes) ** 2).sum() > 0.5


def test_a_supercell_has_the_terms_of_its_primitive_cell():
    model = square(SURFACE, *correlated_hopping([0.3, 0.2]), spinful=True)
    assert primitive_cell(built(**model, supercell=[2, 1])).model.sites == 1
    small, large = (
        frgcore.run(tufrg(model | {"supercell": [4, 4], "boundary": "periodic"}, [], 1, 1.0)),
        frgcore.run(tufrg(model, [4, 4], 1, 1.0)),
    )
    on_site = [small.vertex(*np.zeros((3, 1), int))[0, :2, :2, :2, :2], whole(large).mean(axis=(0, 1, 2))]
    assert abs(on_site[0] - on_site[1]).max() < 1e-12 < abs(on_site[0]).max()


RING = {"type": "four_leg", "V": 0.3, "legs": [{"R": R} for R in ([0, 0], [2, 2], [2, 0], [0, 2])]}


def test_a_term_that_the_bonds_cannot_hold_is_told():
    model = square(RING | {"add_conjugate": True})
    with pytest.raises(InputError, match="would be lost. It needs bond_length: 2,"):
        frgcore.run(tufrg(model, [8, 8], 1, 1.5))
    with pytest.warns(TruncationWarning, match="bond_length: 2.83 keeps them all"):
        given = frgcore.run(tufrg(model, [8, 8], 1, 2.0))
        chosen = frgcore.run(tufrg(model, [8, 8], 1, "auto", EULER, bond_budget=1))
    assert np.array_equal(sample(given), sample(chosen))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (square(anisotropic([1, 1, 0])), "interactions.0: .* needs spinful: true"),
        (square(anisotropic([1, 1, 0]), spinless=True), "needs spinful: true"),
        (square(*correlated_hopping(0.3), RING), "interactions.4: the interaction is not Hermitian"),
        (square(RING | {"V": [0, 1], "legs": [{}] * 4}), "not Hermitian"),
        (square(RING | {"legs": [{}] * 4}, spinless=True), "Pauli"),
        (square(RING | {"legs": [{"spin": "up"}, {}, {}, {}]}, spinful=True), "all four legs"),
        (square(anisotropic([[0, 1, 0], [0, 0, 0], [0, 0, 0]]), spinful=True), "must be symmetric"),
        (square(SURFACE | {"D": [0, 0, 1]}, spinful=True), "changes sign"),
        (square(anisotropic(0.3), spinful=True), "for one J take the type exchange"),
        (square(RING | {"legs": [{}] * 3}), "give four legs"),
        (CHAIN | {"interactions": [RING | {"legs": [{}] * 4}]}, "each leg needs its site"),
    ],
)
def test_faulty_terms_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        built(**model)


def test_a_term_and_its_listed_conjugate_are_hermitian():
    conjugate = RING | {"V": [0.3, -0.1], "legs": RING["legs"][2:] + RING["legs"][:2]}
    listed = built(**square(RING | {"V": [0.3, 0.1]}, conjugate))
    added = built(**square(RING | {"V": [0.3, 0.1], "add_conjugate": True}))
    assert listed.four_legs.equals(added.four_legs)


def test_with_four_leg_terms_the_self_energy_gives_the_exact_occupation():
    legs = [{"site": site} for site in (0, 1, 2, 1)]
    terms = [{"type": "four_leg", "V": [0.2, 0.1], "legs": legs, "add_conjugate": True}]
    free = {"name": "graph", "edges": [[0, 1], [1, 2], [0, 2]], "mu": -0.5}
    method = {"name": "tufrg", "bond_length": "all", "self_energy": True, "frequencies": 16}
    flow = {"stop": 1e-2, "regulator": "omega"}
    result = frgcore.run({"model": free | {"interactions": terms}, "method": method, "flow": flow})
    exact, before = exact_occupation(result.model)[0], exact_occupation(built(**free))[0]
    assert abs(result.occupation - exact).max() < 0.01 * abs(before - exact).max()
