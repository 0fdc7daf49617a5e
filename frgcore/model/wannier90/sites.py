"""From Wannier centres to sites, which share a position if they are the orbitals of an atom."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from frgcore.config.wannier90 import Wannier90
from frgcore.errors import InputError
from frgcore.model.couplings import Couplings
from frgcore.model.frame import Frame, cartesian, vectors
from frgcore.model.interactions import PARTS, gather
from frgcore.model.model import Model
from frgcore.model.shells import SAME_PLACE
from frgcore.model.symmetry.isometries import short_basis
from frgcore.model.wannier90.calculation import Calculation

_SHORTEST_BOND = 1.0  # Å: no two atoms of a solid are closer
_SHORTEST_BOND_IN_CELLS = 0.3  # the same as a share of the shortest lattice vector, for made-up units
_ON_A_BOND = 1.5  # a centre belongs to no atom if the second nearest is within this factor of the nearest
_CENTRED = 0.1  # of a lattice vector: how well the neighbours' centre of weight must match it
_COUPLED = 1e-2  # of the largest hopping
_RADII_PER_ANGSTROM = 20  # a suggested atom_radius is a multiple of 0.05 Å


def site_positions(files: Calculation, order: NDArray, spins: int) -> NDArray:
    """(sites, 3), for functions in this `order`. Bands need none, so zeros stand in for missing ones."""
    spec, lattice, sites = files.spec, files.lattice, len(order) // spins
    Frame(lattice, np.zeros((1, 3)))  # refuses a flat cell
    if files.centres is not None:
        centres = files.centres[order].reshape(sites, spins, 3).mean(axis=1)
        return _on_atoms(centres, files.atoms, lattice, spec.atom_radius)
    if spec.missing_geometry():
        return np.zeros((sites, 3))
    positions = cartesian(vectors(spec.positions or (), spec.parameters), lattice, spec.coordinates)
    if len(positions) != sites:
        hint = "; if its functions carry spin, set spinors" if 2 * len(positions) == len(order) else ""
        raise InputError(f"positions: {files.hoppings_file} needs {sites}, one for each site{hint}")
    near = Frame(lattice, positions).within(spec.atom_radius).lengths
    if near.max() > SAME_PLACE:
        raise InputError(
            f"positions: two lie {near.max():.2g} Å apart, so U′ and J would not act between them. Give "
            "the orbitals of an atom one position, or lower atom_radius"
        )
    return positions


def _apart(points: NDArray, places: NDArray, lattice: NDArray) -> NDArray:
    """From the nearest image of each place to each point, (points, places, 3), where that is near."""
    short = short_basis(lattice) @ lattice
    apart = points[:, None] - places
    return apart - np.round(apart @ np.linalg.inv(short)) @ short


def _on_atoms(centres: NDArray, atoms: NDArray, lattice: NDArray, radius: float) -> NDArray:
    """Move each centre onto an atom within `radius`, or else to the mean of the centres that close."""
    apart = _apart(centres, np.concatenate([atoms, centres]), lattice)
    lengths = np.linalg.norm(apart, axis=-1)
    # An index into the atoms and then the centres: the nearest atom, or else the first centre that is close.
    anchor = (lengths <= radius).argmax(axis=1)
    if len(atoms):
        anchor = np.where(anchor < len(atoms), lengths[:, : len(atoms)].argmin(axis=1), anchor)
    offsets = apart[np.arange(len(centres)), anchor]
    moved = centres - offsets
    for group in np.unique(anchor[anchor >= len(atoms)]):
        moved[anchor == group] += offsets[anchor == group].mean(axis=0)
    return moved


def with_atoms_whole(model: Model) -> Model:
    """Each orbital counted in the cell of its atom's first, as rotations that mix orbitals need it."""
    atom = Frame(model.lattice, model.positions).shell(0)
    order = np.lexsort([atom.j, atom.i])
    to_first_orbital = order[np.unique(atom.i[order], return_index=True)[1]]  # one pair for each site
    moves = -atom.cells[to_first_orbital]
    if not moves.any():
        return model

    def carried(cells: NDArray, matrices: NDArray, spins: int) -> Couplings:
        cell, a, b = np.nonzero(matrices)
        couplings = Couplings(3, model.sites * spins)
        couplings.add(cells[cell] + moves[a // spins] - moves[b // spins], a, b, matrices[cell, a, b])
        return couplings

    cells, hoppings = carried(model.cells, model.hoppings, model.spins).dense()
    terms = gather(
        {name: carried(model.interaction.cells, getattr(model.interaction, name), 1) for name in PARTS}
    )
    positions = model.positions + moves @ model.lattice
    return replace(
        model, positions=positions, cells=cells, hoppings=hoppings.astype(complex), interaction=terms
    )


def split_atoms(spec: Wannier90, lattice: NDArray, positions: NDArray, atoms: NDArray) -> list[str]:
    """A warning if two sites seem to be orbitals of one atom, but do not share a position."""
    shortest = np.linalg.norm(short_basis(lattice) @ lattice, axis=1).min()
    reach = min(_SHORTEST_BOND, _SHORTEST_BOND_IN_CELLS * shortest)
    between = np.linalg.norm(_apart(positions, positions, lattice), axis=-1)
    suspect, needed = between < reach, between  # `needed` is the atom_radius that would join two sites
    if len(atoms):
        lengths = np.linalg.norm(_apart(positions, atoms, lattice), axis=-1)
        atom, nearest = lengths.argmin(axis=1), lengths.min(axis=1)
        other_atom = np.linalg.norm(_apart(atoms, atoms, lattice), axis=-1)[atom] > spec.atom_radius
        second = np.where(other_atom, lengths, np.inf).min(axis=1)
        belongs = (nearest < reach) & (second > _ON_A_BOND * nearest)
        share_one = (atom[:, None] == atom) & belongs[:, None] & belongs
        suspect |= share_one
        needed = np.where(share_one, np.maximum.outer(nearest, nearest), between)
    suspect &= between > SAME_PLACE
    if not suspect.any():
        return []
    i, j = np.argwhere(suspect)[0]
    steps = np.ceil(_RADII_PER_ANGSTROM * needed[suspect].max() + 0.1)  # with a tenth of a step to spare
    fix = f"raise atom_radius from {spec.atom_radius:g} to {steps / _RADII_PER_ANGSTROM:g}"
    if spec.positions is not None:
        fix = "give them one position; atom_radius moves only centres from a file"
    return [
        f"the sites {i} and {j} lie {between[i, j]:.2g} Å apart and count as two atoms, so U′ and J do "
        f"not act between them. If they are orbitals of one atom, {fix}."
    ]


def misplaced_site(model: Model) -> list[str]:
    """A warning if a site's neighbours, weighted by |t|², surround one of its images and not itself."""
    weights = model.site_weights() * ~np.eye(model.sites, dtype=bool)
    total = weights.sum(axis=(0, 2))
    # Σ_Rj |t_ij(R)|² (R + x_j), for each site i.
    outward = weights.sum(axis=2).T @ model.cells @ model.lattice + weights.sum(axis=0) @ model.positions
    coupled = total > (_COUPLED * model.largest_hopping()) ** 2
    offsets = outward[coupled] / total[coupled, None] - model.positions[coupled]
    steps = np.rint(offsets @ np.linalg.inv(model.lattice))
    moves = steps @ model.lattice
    matches = np.linalg.norm(offsets - moves, axis=1) < _CENTRED * np.linalg.norm(moves, axis=1)
    if not matches.any():
        return []
    site, step = np.flatnonzero(coupled)[matches][-1], steps[matches][-1].astype(int).tolist()
    return [
        f"the hoppings place site {site} in the cell {step} from its position. If the centres were "
        "translated to the home cell, bond lengths, U′ and J are wrong; give positions or wout_file."
    ]
