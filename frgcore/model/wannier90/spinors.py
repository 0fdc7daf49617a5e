"""Whether the functions carry spin, and in which order. Time reversal and the Kramers pairs tell."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from frgcore.config.wannier90 import Wannier90
from frgcore.errors import InputError
from frgcore.model.couplings import box
from frgcore.model.symmetry.invariance import fourier

_OTHER = {"interleaved": "blocked", "blocked": "interleaved"}
_NOISE = 2e-3  # of the size of H: what a Wannierisation does to time reversal
_CLEARLY_BETTER = 0.2  # the ratio of the two orders' violations that decides between them
_SAME_CENTRE = 0.1  # Å, at least


def spin_order(name: str, size: int) -> NDArray:
    """The file's function for each orbital index 2·site + spin."""
    return np.arange(size).reshape(2, -1).T.ravel() if name == "blocked" else np.arange(size)


@dataclass(frozen=True, eq=False)
class Functions:
    """The Wannier functions of a file, in its order."""

    path: Path
    cells: NDArray
    hoppings: NDArray  # (cells, functions, functions)
    centres: NDArray | None

    @property
    def size(self) -> int:
        return self.hoppings.shape[1]

    def pairs_coincide(self, name: str, radius: float) -> bool:
        if self.centres is None:
            return True
        pairs = self.centres[spin_order(name, self.size)].reshape(-1, 2, 3)
        return bool(np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1).max() <= max(radius, _SAME_CENTRE))

    def has_kramers_pairs(self) -> bool:
        """Whether every level is doubly degenerate at all eight momenta with k = −k, in whatever gauge."""
        levels = np.linalg.eigvalsh(fourier(self.cells, self.hoppings, box([0] * 3, [1] * 3) / 2))
        return bool((levels[:, 1::2] - levels[:, ::2]).max() <= _NOISE * np.ptp(levels))

    def ordered(self, name: str) -> NDArray:
        order = spin_order(name, self.size)
        return self.hoppings[:, order[:, None], order]

    def violations(self, name: str) -> NDArray:
        """How far H is from iσy H* (iσy)†, relative to its size, in three ever weaker senses.

        As it stands; in its magnitudes, which the functions' phases do not touch; and in those without
        the cell's own terms, which hold most of a magnet's exchange splitting.
        """
        home = ~self.cells.any(axis=1)
        hoppings = self.ordered(name)
        hoppings[home] -= np.eye(self.size) * hoppings[home][0].trace() / self.size
        partner = np.arange(self.size).reshape(-1, 2)[:, ::-1].ravel()  # the other spin of the same site
        signs = np.tile([1, -1], self.size // 2)
        image = hoppings[:, partner[:, None], partner].conj() * np.outer(signs, signs)
        magnitudes = abs(hoppings) - abs(image)
        differences = (hoppings - image, magnitudes, magnitudes[~home])
        return np.array([np.linalg.norm(each) for each in differences]) / (np.linalg.norm(hoppings) or 1)

    def favoured_order(self) -> str | None:
        """The order in which time reversal holds clearly better, if there is one."""
        for blocked, interleaved in zip(self.violations("blocked"), self.violations("interleaved")):
            low, high = sorted([blocked, interleaved])
            if high > _NOISE and low < _CLEARLY_BETTER * high:
                return "blocked" if blocked < interleaved else "interleaved"
            if high <= _NOISE:
                break
        return None


def read_spinors(spec: Wannier90, functions: Functions, declared: bool) -> tuple[str | None, list[str]]:
    """The order of the spinors, or None for a file without spin; and warnings.

    `declared` is whether the .win file says spinors = true.
    """
    if declared and (spec.spinors is False or spec.hr_down_file):
        key = "hr_down_file" if spec.hr_down_file else "spinors: false"
        raise InputError(
            f"{spec.win_file} declares spinors; remove {key}, or give lattice in place of win_file"
        )
    if spec.spinors is False or spec.hr_down_file:
        return None, []
    if not (spec.spinors or declared):
        return None, _undeclared(spec, functions)
    if functions.size % 2:
        raise InputError(f"spinors: {functions.path} has an odd number of functions, so they are not spinors")
    possible = [name for name in _OTHER if functions.pairs_coincide(name, spec.atom_radius)]
    if not possible:
        raise InputError(
            f"spinors: in either order, two spins of a site lie apart. Raise atom_radius or give positions, "
            f"if {functions.path} does hold spinors"
        )
    if spec.spinors not in _OTHER:
        return _detected(spec, functions, possible), []
    name = str(spec.spinors)
    if name not in possible:
        raise InputError(f"spinors: in {name} order, two spins of a site lie apart; try the other order")
    return name, _doubts(name, functions, possible, declared)


def _doubts(name: str, functions: Functions, possible: list[str], declared: bool) -> list[str]:
    """Warnings against the order that the user has named."""
    if _OTHER[name] in possible and functions.favoured_order() == _OTHER[name]:
        return [
            f"spinors: in {name} order {functions.path} breaks time reversal, and in {_OTHER[name]} order "
            f"far less or not at all. You probably need spinors: {_OTHER[name]}."
        ]
    if declared:
        return []
    _, in_magnitudes, _ = functions.violations(name)
    if in_magnitudes > _NOISE and not functions.has_kramers_pairs():
        return [
            f"spinors: {functions.path} has no Kramers pairs. That is right for a magnet; if its functions "
            "carry no spin, remove spinors."
        ]
    return []


def _detected(spec: Wannier90, functions: Functions, possible: list[str]) -> str:
    if len(possible) == 1:
        return possible[0]
    if favoured := functions.favoured_order():
        return favoured
    alike = np.allclose(functions.ordered("blocked"), functions.ordered("interleaved"))
    if alike and (spec.spinors or functions.has_kramers_pairs()):
        return "interleaved"
    subject = "spinors: auto" if spec.spinors else f"{spec.win_file} declares spinors"
    raise InputError(
        f"{subject}, but neither time reversal nor the centres tell their order; set spinors: interleaved "
        "or blocked"
    )


def _undeclared(spec: Wannier90, functions: Functions) -> list[str]:
    if functions.size % 2 or not any(functions.pairs_coincide(name, spec.atom_radius) for name in _OTHER):
        return []
    fix = f"set spinors: {functions.favoured_order() or 'interleaved or blocked'}; if not, spinors: false"
    if functions.has_kramers_pairs():
        message = f"all levels of {functions.path} come in Kramers pairs. If its functions carry spin, {fix}"
        if spec.spinful:
            raise InputError(f"spinful gives each function two spins, but {message}")
        return [f"spinors: {message}."]
    if spec.spinful:
        return [
            f"spinful gives each function of {functions.path} two spins. If they carry spin already, {fix}."
        ]
    return []
