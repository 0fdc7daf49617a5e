"""The crystal of a Wannier90 calculation: its hoppings, sites and screened interaction, in 3D."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from frgcore.config.digest import file_digest
from frgcore.config.text import read_text
from frgcore.config.wannier90 import Wannier90, wsvec_beside
from frgcore.errors import InputError
from frgcore.model.couplings import Couplings, adjoint
from frgcore.model.frame import Frame
from frgcore.model.hoppings import free_model
from frgcore.model.model import Model
from frgcore.model.wannier90.calculation import Calculation
from frgcore.model.wannier90.formats import read_hoppings
from frgcore.model.wannier90.lines import MAX_FILE_MB
from frgcore.model.wannier90.matrices import ListedElements
from frgcore.model.wannier90.screened import with_screened_interaction
from frgcore.model.wannier90.sites import misplaced_site, site_positions, split_atoms, with_atoms_whole
from frgcore.model.wannier90.spin_pairs import other_spin
from frgcore.model.wannier90.spinors import Functions, read_spinors, spin_order
from frgcore.model.wannier90.win import Win
from frgcore.model.wannier90.wsvec import apply_wsvec, is_applied, moves_anything, with_ties_shared

_ROUNDING = 1e-4  # eV by which an element may differ from its conjugate
_MOVES = re.compile(
    r"^[ \t]*(Translated centres|bands_plot_mode\W+cut|(transport|write_ndegen_applied)\W+t)", re.I | re.M
)


def wannier90(spec: Wannier90) -> Model:
    files = Calculation(spec)
    elements, down = files.listed.hoppings, _spin_down(files)
    _check_centres(files, elements.size)
    cells, hoppings, periods = _matrices(files, files.hoppings_file, elements, spec.wsvec_file)

    functions = Functions(files.hoppings_file, cells, hoppings, files.centres)
    declared = bool(files.win and files.win.is_true("spinors"))
    if files.listed.has_spinors or files.listed.down:  # the file itself says so
        spinors, warnings = "interleaved" if files.listed.has_spinors else None, list[str]()
    else:
        spinors, warnings = read_spinors(spec, functions, declared)
    order = spin_order(spinors or "interleaved", elements.size)
    frame = Frame(files.lattice, site_positions(files, order, spins=2 if spinors else 1))

    if down:
        couplings = _of_both_spins(files, functions, *down)
        warnings += down[1].warnings
    else:
        couplings = Couplings(3, elements.size)
        couplings.add_matrices(cells, hoppings[:, order[:, None], order])
    model = free_model(frame, bool(spinors or down), couplings)
    model = model.warned(*elements.warnings, *warnings, *_other_run(files, elements.size))
    if spinors and spinors != spec.spinors:
        model = model.noted(f"the spinors are in {spinors} order")
    if spec.missing_geometry():
        return model  # for its bands alone
    model = model.warned(
        *split_atoms(spec, model.lattice, model.positions, files.atoms), *misplaced_site(model)
    )
    model = with_screened_interaction(model, spec)
    if spec.symmetrize or files.is_translated:
        model = with_ties_shared(model, periods)
    return with_atoms_whole(model) if spec.symmetrize else model


def _check_centres(files: Calculation, size: int) -> None:
    if files.centres is not None and len(files.centres) != size:
        source = files.spec.centres_file or files.spec.wout_file or files.spec.tb_file
        raise InputError(f"{source} has {len(files.centres)} centres, but hr_file has {size} functions")


def _spin_down(files: Calculation) -> tuple[Path, ListedElements] | None:
    """Of a collinear magnet: the file, and its elements."""
    path, up = files.spec.hr_down_file, files.listed
    if up.down and path:
        raise InputError(f"{files.hoppings_file} holds both spins; remove hr_down_file")
    if not path:
        return (files.hoppings_file, up.down) if up.down else None
    down = read_hoppings(path)
    if down.hoppings.size != up.hoppings.size:
        raise InputError(f"{path} has {down.hoppings.size} functions, but hr_file has {up.hoppings.size}")
    return path, down.hoppings


def _of_both_spins(files: Calculation, up: Functions, path: Path, down: ListedElements) -> Couplings:
    """t↑ ⊗ |↑⟩⟨↑| + t↓ ⊗ |↓⟩⟨↓| of a collinear magnet. `path` is the file of `down`."""
    cells, hoppings, _ = _matrices(files, path, down, files.spec.wsvec_down_file or files.spec.wsvec_file)
    couplings = Couplings(3, 2 * up.size)
    couplings.add_matrices(up.cells, np.kron(up.hoppings, np.diag([1, 0])))
    couplings.add_matrices(cells, np.kron(hoppings, np.diag([0, 1])))
    return couplings


def fermi_energy(spec: Wannier90) -> float | None:
    """That of the .win file, in eV."""
    return Win(spec.win_file).number("fermi_energy") if spec.win_file else None


def _matrices(
    files: Calculation, path: Path, elements: ListedElements, wsvec_file: Path | None
) -> tuple[NDArray, NDArray, NDArray]:
    """The cells, their Hermitian matrices, and the periods of the shifts in `wsvec_file`."""
    periods = np.zeros(3, dtype=np.int64)
    if wsvec_file and not files.is_applied(wsvec_file):
        moved, periods = apply_wsvec(wsvec_file, elements)
        # The shifts belong to the centres before any translation. The nearest images are then found anew.
        elements = elements if files.is_translated and files.centres is not None else moved
    cells, matrices = elements.couplings().dense()
    mismatch = np.abs(matrices - adjoint(matrices))
    if mismatch.max() > _ROUNDING:
        cell, m, n = np.unravel_index(mismatch.argmax(), mismatch.shape)
        raise InputError(
            f"{path}: the hoppings are not Hermitian: the element {m + 1} {n + 1} at R = "
            f"{cells[cell].tolist()} differs by {mismatch.max():.3g} eV "
            f"from the conjugate of {n + 1} {m + 1} at −R"
        )
    return cells, matrices, periods


def _other_run(files: Calculation, size: int) -> list[str]:
    count = files.win.number("num_wann") if files.win else None
    if count in (None, size):
        return []
    return [
        f"{files.spec.win_file} has num_wann = {count:g}, but {files.hoppings_file} has {size} functions. "
        "Are the files from one run?"
    ]


def unread_files(spec: Wannier90) -> list[str]:
    """Warnings of files that belong to the hoppings, and are not named."""
    path, warnings = spec.hoppings_file(), []
    wsvec = None if spec.wsvec_file else wsvec_beside(path)
    if wsvec and moves_anything(wsvec):
        warnings.append(
            f"{wsvec} is not read, so the bands differ from Wannier90's between the points of the DFT mesh. "
            "Give it as wsvec_file, or use seedname."
        )
    if not spec.hr_down_file and spec.spinors is None and (partner := other_spin(path)):
        warnings.append(
            f"{partner} is not read, so both spins have the bands of {path.name}. Give it as "
            "hr_down_file if they are the two spins of a magnet, and else set spinors: false."
        )
    return warnings


def was_misread(spec: Wannier90) -> bool:
    """Whether release 0.2.0 made another model of these files, so that its flows must not be reused."""
    texts = [path for path in (spec.win_file, spec.wout_file) if path]
    shifts = [path for path in (spec.wsvec_file, spec.wsvec_down_file) if path]
    return any(_tells_of_moves(path, file_digest(path)) for path in texts) or any(map(is_applied, shifts))


@lru_cache(maxsize=16)
def _tells_of_moves(path: Path, _digest: str) -> bool:
    return bool(_MOVES.search(read_text(path, MAX_FILE_MB, titled=True)))
