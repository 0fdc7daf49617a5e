"""Made-up crystals, defined by a hopping for each Cartesian bond, and written as Wannier90 would."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

A, C = 3.8, 13.2
BODY_CENTRED = np.array([[-A, A, C], [A, -A, C], [A, A, -C]]) / 2
TETRAGONAL = np.diag([A, A, C])


def hr_text(cells, hoppings, title=" made up", zeros=True, weights=None):
    weights = np.ones(len(cells), dtype=int) if weights is None else weights
    lines = [title, f"{hoppings.shape[1]:12d}", f"{len(cells):12d}"]
    lines += ["".join(f"{w:5d}" for w in weights[n : n + 15]) for n in range(0, len(cells), 15)]
    for cell, matrix in zip(cells, hoppings * weights[:, None, None]):
        for (n, m), t in np.ndenumerate(matrix.T):
            if t or zeros:
                lines.append(
                    "".join(f"{x:5d}" for x in (*cell, m + 1, n + 1)) + f"{t.real:12.6f}{t.imag:12.6f}"
                )
    return "\n".join(lines) + "\n"


def rows(vectors, label=""):
    return "".join(f"{label} {x:14.8f} {y:14.8f} {z:14.8f}\n" for x, y, z in vectors)


def win_text(lattice, more=""):
    return f"{more}\nbegin unit_cell_cart\n{rows(lattice)}end unit_cell_cart\n"


def xyz_text(centres, atoms=()):
    return f"{len(centres) + len(atoms)}\n centres\n{rows(centres, 'X')}{rows(atoms, 'Cu')}"


def wout_text(lattice, centres, atoms=(), unit="Ang"):
    def state(title, places):
        lines = [
            f"  WF centre and spread {n + 1:4d}  ({x:10.6f},{y:10.6f},{z:10.6f} )     1.0\n"
            for n, (x, y, z) in enumerate(places)
        ]
        return f" {title} State\n{''.join(lines)}  Sum of centres and spreads (  0.0,  0.0,  0.0 )     2.0\n"

    vectors = "".join(f"   a_{n + 1} {x:11.6f}{y:11.6f}{z:11.6f}\n" for n, (x, y, z) in enumerate(lattice))
    table = "".join(
        f" | Cu   1   0.00000   0.00000   0.00000   | {x:10.5f}{y:10.5f}{z:10.5f}    |\n" for x, y, z in atoms
    )
    states = state("Initial", np.add(centres, 0.7)) + state("Final", centres)
    return f"  Lattice Vectors ({unit})\n{vectors}\n  Unit Cell Volume: 1.0\n{table}{states} All done\n"


def tb_text(lattice, cells, hoppings, centres):
    size, weights = len(centres), 1 + abs(cells).sum(axis=1) % 2
    text = f" made up\n{rows(lattice)}{size}\n{len(cells)}\n{' '.join(map(str, weights))}\n"
    operator = ~cells.any(axis=1)[:, None, None, None] * np.eye(size)[:, :, None] * np.array(centres) + 0j
    for values in (hoppings[..., None], operator):
        for cell, block, weight in zip(cells, values, weights):
            text += "\n" + " ".join(map(str, cell)) + "\n"
            for n, m in product(range(size), repeat=2):
                numbers = "".join(f" {x.real:15.8E} {x.imag:15.8E}" for x in weight * block[m, n])
                text += f"{m + 1:5d}{n + 1:5d}{numbers}\n"
    return text


@dataclass
class Crystal:
    """`hopping(bonds, i, j)` gives t for Cartesian bonds (m, 3) from site i to site j."""

    lattice: np.ndarray
    positions: np.ndarray
    hopping: object

    def in_another_cell(self, seed):
        """With skewed lattice vectors, and each site in some other cell."""
        random, basis = np.random.default_rng(seed), np.eye(3)
        for _ in range(3):
            first, second = random.permutation(3)[:2]
            basis[first] += random.choice([-1, 1]) * basis[second]
        moves = random.integers(-1, 2, (len(self.positions), 3)) @ self.lattice
        return replace(
            self, lattice=random.permutation(basis) @ self.lattice, positions=self.positions + moves
        )

    def matrices(self, reach=9):
        cells, size = np.array(list(product(range(-reach, reach + 1), repeat=3))), len(self.positions)
        hoppings = np.zeros((len(cells), size, size), dtype=complex)
        for i, j in product(range(size), repeat=2):
            hoppings[:, i, j] = self.hopping(
                cells @ self.lattice + self.positions[j] - self.positions[i], i, j
            )
        used = hoppings.any(axis=(1, 2))
        return cells[used], hoppings[used]

    def written(self, folder, noise=0.0):
        cells, hoppings = self.matrices()
        errors = np.random.default_rng(0).uniform(-noise, noise, hoppings.shape) * (hoppings != 0)
        (folder / "x_hr.dat").write_text(hr_text(cells, hoppings + (errors + errors[::-1].mT) / 2))
        (folder / "x.win").write_text(win_text(self.lattice))
        (folder / "x_centres.xyz").write_text(xyz_text(self.positions))
        return {"name": "wannier90", "seedname": folder / "x"}


def by_distance(table, normal=(0, 0, 1)):
    """A hopping for each (distance along the layer, distance across it)."""

    def hopping(bonds, _i, _j):
        across = abs(bonds @ normal) / np.linalg.norm(normal)
        along = np.sqrt(abs((bonds**2).sum(axis=1) - across**2))
        return sum(t * (np.hypot(along - r, across - z) < 0.01) for (r, z), t in table.items())

    return hopping


def at_cartesian(model, k):
    """Band energies at Cartesian momenta, which do not depend on the cell."""
    return model.energies(k @ model.lattice.T / (2 * np.pi))
