"""A model from Wannier90's output, in eV and Å."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from frgcore.config.model import Wannier90
from frgcore.errors import InputError
from frgcore.model.couplings import Couplings, adjoint
from frgcore.model.frame import SAME_PLACE, Frame, cartesian, vectors
from frgcore.model.hoppings import free_model
from frgcore.model.model import Model
from frgcore.model.wannier90_files import Elements, apply_wsvec, read_centres, read_hr, read_win

_ROUNDING = 1e-4  # eV by which an element may differ from its conjugate


def wannier90(spec: Wannier90) -> Model:
    elements = read_hr(spec.hr_file)
    if spec.wsvec_file:
        elements = apply_wsvec(spec.wsvec_file, elements)
    if spec.spinors and elements.size % 2:
        raise InputError(f"spinors: {spec.hr_file} has an odd number of functions, so they are not spinors")
    _check_hermitian(spec, elements)
    order = np.arange(elements.size)
    if spec.spinors == "blocked":
        order = order.reshape(2, -1).T.ravel()
    orbital = np.argsort(order)
    elements = replace(elements, rows=orbital[elements.rows], columns=orbital[elements.columns])
    lattice, positions = _geometry(spec, order)
    if spec.stacking_axis:
        axis = spec.stacking_axis - 1
        kept = (elements.cells[:, axis] == 0) | (spec.interlayer == "sum")
        lattice = np.delete(lattice, axis, axis=0)
        elements = replace(
            elements, cells=np.delete(elements.cells, axis, axis=1), values=elements.values * kept
        )
    return free_model(Frame(lattice, positions), bool(spec.spinors), _couplings(elements))


def _couplings(elements: Elements) -> Couplings:
    couplings = Couplings(elements.cells.shape[1], elements.size)
    couplings.add(elements.cells, elements.rows, elements.columns, elements.values)
    return couplings


def _check_hermitian(spec: Wannier90, elements: Elements) -> None:
    cells, matrices = _couplings(elements).dense()
    mismatch = np.abs(matrices - adjoint(matrices))
    if mismatch.max() > _ROUNDING:
        cell, m, n = np.unravel_index(mismatch.argmax(), mismatch.shape)
        raise InputError(
            f"{spec.hr_file}: the hoppings are not Hermitian: the element {m + 1} {n + 1} at R = "
            f"{cells[cell].tolist()} differs by {mismatch.max():.3g} eV "
            f"from the conjugate of {n + 1} {m + 1} at −R"
        )


def _geometry(spec: Wannier90, order: NDArray) -> tuple[NDArray, NDArray]:
    """The lattice and the sites. Bands need neither, so a unit cube with all sites at 0 stands in."""
    spins, atoms = 2 if spec.spinors else 1, np.zeros((0, 3))
    lattice = np.eye(3) if spec.lattice is None else vectors(spec.lattice, spec.parameters)
    if spec.win_file:
        win = read_win(spec.win_file)
        lattice, atoms = win.lattice, win.atoms
        if "spinors" in win.flags and not spec.spinors:
            raise InputError(f"{spec.win_file} declares spinors; set spinors: interleaved or blocked")
        if "translate_home_cell" in win.flags and spec.centres_file:
            raise InputError(
                f"{spec.win_file} sets translate_home_cell, so the centres do not belong to the hoppings; "
                "give positions in place of centres_file"
            )
    if spec.missing_geometry():
        return lattice, np.zeros((len(order) // spins, 3))
    Frame(lattice, np.zeros((1, 3)))
    if spec.centres_file is None:
        positions = cartesian(vectors(spec.positions or (), spec.parameters), lattice, spec.coordinates)
        if len(positions) * spins != len(order):
            raise InputError(f"positions: {spec.hr_file} needs {len(order) // spins}, one for each site")
        near = Frame(lattice, positions).within(spec.atom_radius).lengths
        if near.max() > SAME_PLACE:
            raise InputError(
                f"positions: two lie {near.max():.2g} Å apart, so U′ and J would not act between them. Give "
                "the orbitals of an atom one position, or lower atom_radius"
            )
        return lattice, positions
    centres, listed = read_centres(spec.centres_file)
    if len(centres) != len(order):
        raise InputError(
            f"{spec.centres_file} has {len(centres)} centres, but hr_file has {len(order)} functions"
        )
    centres = centres[order].reshape(-1, spins, 3)
    if np.linalg.norm(centres[:, 0] - centres[:, -1], axis=1).max() > max(spec.atom_radius, 0.1):
        raise InputError(
            f"spinors: in {spec.spinors} order, two spins of a site lie apart; try the other order"
        )
    return lattice, _on_atoms(
        centres.mean(axis=1), np.concatenate([listed, atoms]), lattice, spec.atom_radius
    )


def _on_atoms(centres: NDArray, atoms: NDArray, lattice: NDArray, radius: float) -> NDArray:
    """Move each centre onto an atom within `radius`, or else to the mean of the centres that close to it."""
    places = np.concatenate([atoms, centres])
    apart = centres[:, None] - places
    apart -= np.round(apart @ np.linalg.inv(lattice)) @ lattice
    near = np.linalg.norm(apart, axis=-1) <= radius
    anchor = near.argmax(axis=1)
    offsets = apart[np.arange(len(centres)), anchor]
    moved = centres - offsets
    for group in np.unique(anchor[anchor >= len(atoms)]):
        moved[anchor == group] += offsets[anchor == group].mean(axis=0)
    return moved
