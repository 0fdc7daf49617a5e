"""Random models, and ways to write each anew without changing its physics. None uses frgcore.standard."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import ortho_group, unitary_group

import frgcore
from frgcore.config.point import parse_model
from frgcore.model.build import build_model

TERMS = {"density": ("density", "V"), "exchange": ("hund", "J"), "pair": ("pair_hopping", "J")}


@dataclass(frozen=True)
class Written:
    """Hoppings and interactions map a cell to a matrix, between orbitals and between sites."""

    lattice: np.ndarray
    positions: np.ndarray
    spins: int
    hoppings: dict
    interactions: dict  # by the keys of TERMS
    mu: float
    spinless: bool = False

    @classmethod
    def of(cls, section):
        model, parts = build_model(parse_model(section)), {}
        for name in TERMS:
            parts[name] = dict(zip(map(tuple, model.interaction.cells), getattr(model.interaction, name)))
        hoppings = dict(zip(map(tuple, model.cells), model.hoppings))
        spinless = section.get("spinless", False)
        return cls(model.lattice, model.positions, model.spins, hoppings, parts, model.mu, spinless)

    @property
    def origin(self):
        return (0,) * len(self.lattice)

    @property
    def atoms(self):
        """For each site the first of its atom."""
        return (np.linalg.norm(self.positions[:, None] - self.positions, axis=-1) < 1e-9).argmax(axis=1)

    def section(self):
        hoppings = [
            {"R": list(map(int, cell)), "a": int(a), "b": int(b), "t": [t[a, b].real, t[a, b].imag]}
            for cell, t in self.hoppings.items()
            for a, b in np.argwhere(abs(t) > 1e-15)
        ]
        terms = [
            {"type": kind, "R": list(map(int, cell)), "i": int(i), "j": int(j), key: float(values[i, j])}
            for name, (kind, key) in TERMS.items()
            for cell, values in self.interactions[name].items()
            for i, j in np.argwhere(values)
            if (cell, i) >= (tuple(-np.array(cell)), j)  # the reversed bond is implied
        ]
        geometry = {"lattice": self.lattice.tolist(), "positions": self.positions.tolist()}
        spin = {"spinful": self.spins == 2, "spinless": self.spinless}
        return (
            {"name": "custom", "hoppings": hoppings, "interactions": terms, "mu": self.mu} | geometry | spin
        )

    def in_cell(self, vectors, members):
        """With these new lattice vectors, in units of the old, and these (cell, site) as its sites."""
        undo, cells = np.linalg.inv(vectors), np.array([cell for cell, _ in members])

        def rewritten(terms, spins):
            new = defaultdict(lambda: np.zeros((spins * len(members),) * 2, complex))
            for (cell, values), (m, (_, i)), (n, (_, j)) in product(
                terms.items(), enumerate(members), enumerate(members)
            ):
                step = (cells[m] + cell - cells[n]) @ undo
                if np.allclose(step, step.round()):
                    block = values[spins * i : spins * (i + 1), spins * j : spins * (j + 1)]
                    target = new[tuple(step.round().astype(int))]
                    target[spins * m : spins * (m + 1), spins * n : spins * (n + 1)] = block
            return dict(new)

        interactions = {
            name: {cell: values.real for cell, values in rewritten(terms, 1).items()}
            for name, terms in self.interactions.items()
        }
        return replace(
            self,
            lattice=vectors @ self.lattice,
            positions=cells @ self.lattice + self.positions[[site for _, site in members]],
            hoppings=rewritten(self.hoppings, self.spins),
            interactions=interactions,
        )

    def in_basis(self, unitary):
        """The interaction must not notice."""
        return replace(self, hoppings={R: unitary @ t @ unitary.conj().T for R, t in self.hoppings.items()})

    def with_site(self, position, hoppings, repulsion):
        """One more, with these hoppings to its own copies."""
        size, none = self.spins * len(self.positions), np.zeros((1, 1))
        cells = {*self.hoppings, *hoppings}
        padded = {
            R: block_diag(
                self.hoppings.get(R, np.zeros((size, size))), hoppings.get(R, 0) * np.eye(self.spins)
            )
            for R in cells
        }
        interactions = {
            name: {R: block_diag(values, none) for R, values in terms.items()}
            for name, terms in self.interactions.items()
        }
        if not self.spinless:
            on_site = interactions["density"].setdefault(
                self.origin, np.zeros((len(self.positions) + 1,) * 2)
            )
            on_site[-1, -1] = repulsion
        positions = np.vstack([self.positions, position])
        return replace(self, positions=positions, hoppings=padded, interactions=interactions)


def with_spin(model, rng):
    if model.spins == 2 or model.spinless:
        return model
    return replace(model, spins=2, hoppings={R: np.kron(t, np.eye(2)) for R, t in model.hoppings.items()})


def spin_axes(model, rng):
    model = with_spin(model, rng)
    turn = unitary_group.rvs(2, random_state=rng) if model.spins == 2 else np.eye(1)
    return model.in_basis(np.kron(np.eye(len(model.positions)), turn))


def local_spin_axes(model, rng):
    """Other ones on each atom."""
    model = with_spin(model, rng)
    if model.spins == 1:
        return model
    turns = unitary_group.rvs(2, size=len(model.positions) + 1, random_state=rng)
    return model.in_basis(block_diag(*turns[model.atoms]))


def orbital_axes(model, rng):
    """The same on all atoms that have as many orbitals. Kanamori's interaction keeps its form."""
    turn, turns = np.eye(len(model.positions)), {n: ortho_group.rvs(n, random_state=rng) for n in (2, 3, 4)}
    for atom in set(model.atoms):
        (sites,) = np.nonzero(model.atoms == atom)
        turn[np.ix_(sites, sites)] = turns.get(len(sites), 1)
    return model.in_basis(np.kron(turn, np.eye(model.spins)))


def gauge(model, rng):
    phases = np.exp(2j * np.pi * rng.random(len(model.positions)))[model.atoms]
    return model.in_basis(np.diag(phases.repeat(model.spins)))


def uniform_phase(model, rng):
    shift = rng.choice([0, 0.25, 0.5, rng.random(), rng.random()], len(model.lattice), replace=False)
    return replace(model, hoppings={R: t * np.exp(2j * np.pi * shift @ R) for R, t in model.hoppings.items()})


def supercell(model, rng):
    d = len(model.lattice)
    vectors = np.eye(d, dtype=int)
    while not 1 < (copies := round(abs(np.linalg.det(vectors)))) <= 4:
        vectors = rng.integers(-2, 3, (d, d))
    # Two cells are the same site of the supercell if their reduced positions differ by whole numbers.
    reduced = {
        tuple(np.rint(copies * np.array(cell) @ np.linalg.inv(vectors)).astype(int) % copies): cell
        for cell in reversed(list(product(range(copies), repeat=d)))
    }
    return model.in_cell(vectors, list(product(reduced.values(), range(len(model.positions)))))


def other_cell(model, rng):
    """Skewed lattice vectors, atoms taken from other cells, and the sites in another order."""
    d, sites = len(model.lattice), len(model.positions)
    vectors = np.zeros((d, d))
    while round(abs(np.linalg.det(vectors))) != 1:
        vectors = rng.integers(-2, 3, (d, d))
    cells = rng.integers(-1, 2, (sites, d))[model.atoms]
    return model.in_cell(vectors, [(cells[site], site) for site in rng.permutation(sites)])


def shape(model, rng):
    """The lattice is stretched, sheared and turned, and each atom moves a little."""
    d, strain = len(model.lattice), np.eye(3)
    strain[:d, :d] = ortho_group.rvs(d, random_state=rng) @ (np.eye(d) + rng.uniform(-0.3, 0.3, (d, d)))
    strain *= rng.uniform(0.5, 4)
    moves = np.pad(rng.uniform(-0.1, 0.1, (len(model.positions), d)), [(0, 0), (0, 3 - d)])[model.atoms]
    return replace(model, lattice=model.lattice @ strain, positions=(model.positions + moves) @ strain)


def _band(model, rng, centre):
    hoppings = {model.origin: model.mu + centre}
    for step in np.eye(len(model.lattice), dtype=int):
        hoppings[tuple(step)] = hoppings[tuple(-step)] = rng.uniform(-3, 3)
    return rng.random(len(model.lattice)) @ model.lattice, hoppings


def idle_band(model, rng):
    """It crosses the Fermi level."""
    return model.with_site(*_band(model, rng, rng.uniform(-1, 1)), repulsion=0)


def remote_band(model, rng):
    centre = rng.choice([-1, 1]) * rng.uniform(40, 200)
    return model.with_site(*_band(model, rng, centre), repulsion=rng.choice([0, 3]))


def zero_of_energy(model, rng):
    offset, size = rng.uniform(-20, 20), model.spins * len(model.positions)
    on_site = model.hoppings.get(model.origin, 0) + offset * np.eye(size)
    return replace(model, hoppings=model.hoppings | {model.origin: on_site}, mu=model.mu + offset)


def name_only(model, rng):
    return model


REWRITINGS = (
    *(name_only, remote_band, idle_band, zero_of_energy, supercell, other_cell, shape),
    *(gauge, uniform_phase, with_spin, spin_axes, local_spin_axes, orbital_axes),
)


def two_orbitals(rng):
    """d_xz and d_yz on the square lattice."""
    along, across, mixed = -1.0, -rng.uniform(0.1, 0.5), rng.uniform(0.05, 0.3)
    steps = [([1, 0], 0, 0, along), ([0, 1], 0, 0, across), ([0, 1], 1, 1, along), ([1, 0], 1, 1, across)]
    steps += [(R, i, 1 - i, sign * mixed) for R, sign in (([1, 1], 1), ([1, -1], -1)) for i in (0, 1)]
    model = {"name": "tight_binding", "lattice": [[1, 0], [0, 1]], "positions": [[0, 0], [0, 0]]}
    hoppings = [{"R": R, "i": i, "j": j, "t": t} for R, i, j, t in steps]
    return model | {"hoppings": hoppings, "U": rng.uniform(2, 3), "J": rng.uniform(0, 0.4), "mu": 0.0}


def zeeman(rng):
    hoppings = [{"shell": 1, "t": -1.0}, {"R": [0, 0], "spin": "z", "t": rng.uniform(0.05, 0.3)}]
    model = {"name": "tight_binding", "lattice": [[1, 0], [0, 1]], "spinful": True, "hoppings": hoppings}
    return model | {"U": rng.uniform(2.5, 4), "mu": 0.0}


def anisotropic(rng):
    steps = [([1, 0], -1.0), ([0, 1], -rng.uniform(0.4, 1)), ([1, 1], -rng.uniform(0, 0.25))]
    hoppings = [{"R": R, "t": t} for R, t in steps]
    model = {"name": "tight_binding", "lattice": [[1, 0], [0, 1]], "hoppings": hoppings}
    return model | {"U": rng.choice([-1, 1]) * rng.uniform(2.5, 4), "filling": rng.uniform(0.45, 0.5)}


def _built_in(name, fixed=None, **ranges):
    def family(rng):
        return {"name": name} | (fixed or {}) | {key: rng.uniform(*ends) for key, ends in ranges.items()}

    return family


# These order within a second or two.
CHEAP = {
    "magnet": _built_in("hubbard", U=(2.5, 4), t_prime=(-0.1, 0), filling=(0.47, 0.5)),
    "attractive": _built_in("triangular", U=(-3, -2), filling=(0.3, 0.7)),
    "honeycomb": _built_in("graphene", U=(4, 5.5), V=(0, 0.4)),
    "extended": _built_in("hubbard", U=(0, 1), V=(-1.2, -0.8), filling=(0.42, 0.5)),
    "spinless": _built_in("hubbard", {"spinless": True}, V=(0.4, 1), t_prime=(-0.1, 0)),
    "anisotropic": anisotropic,
    "zeeman": zeeman,
    "two orbitals": two_orbitals,
}
DEARER = {
    "d-wave": _built_in("hubbard", {"mu": "van_hove"}, U=(2.5, 3.5), t_prime=(-0.3, -0.22)),
    "triangular": _built_in("triangular", U=(3.5, 5), mu=(1.85, 2.15)),
    "kagome": _built_in("kagome", {"mu": 0.0}, U=(4, 6), V=(0.5, 2)),
    "lieb": _built_in("lieb", {"edge_energy": 1, "mu": 1}, U=(3, 4), t_prime=(0.4, 0.6)),
    "emery": _built_in("emery", {"U_p": 0, "charge_transfer": 1.5}, U=(3, 5), electrons=(4.9, 5.1)),
    "bilayer": _built_in("bilayer", U=(4, 5), t_perp=(1.5, 2.2), filling=(0.44, 0.48)),
    "rashba": _built_in("rashba", U=(3, 4), alpha=(0.1, 0.4), t_prime=(-0.15, 0), filling=(0.42, 0.5)),
    "cubic": _built_in("cubic", U=(3, 4), filling=(0.48, 0.5)),
}


def rewritten(section, rewritings, rng):
    model = Written.of(section)
    for rewriting in rewritings:
        model = rewriting(model, rng)
    return model.section()


def outcome(section):
    result = frgcore.run({"model": section})
    return result, frgcore.analyze(result, methods=[])


def differences(plain, other):
    """Between two outcomes. Λc may differ by the error bar, but by no more than 2%."""
    (result, order), (other_result, other_order) = plain, other
    found = [name for name in ("name", "label") if getattr(order, name) != getattr(other_order, name)]
    if result.diverged:
        shift = abs(np.log(other_result.critical_scale / result.critical_scale))
        return found + ([] if shift <= min(np.log1p(result.scale_error), 0.02) else ["scale"])
    labels = [each.tendency and each.tendency.label for each in (order, other_order)]
    return found + ([] if labels[0] == labels[1] else ["tendency"])
