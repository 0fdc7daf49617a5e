"""The variables that each analysis adds to a point's dataset. docs/orders.md lists them."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis import susceptibility
from frgcore.analysis.bond_basis import BondBasis
from frgcore.analysis.elements import largest_elements
from frgcore.analysis.gap import in_momentum_space, singlet_and_triplet, solve_gap
from frgcore.analysis.order_matrices import KINDS, OrderMatrices
from frgcore.analysis.pairings import PairingSpectrum
from frgcore.analysis.spectrum import winner
from frgcore.analysis.symmetry.mode import Classifier, Mode, in_phase, member
from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import centred

Variables = dict[str, Any]  # as xarray takes them
ByKind = dict[str, NDArray]  # for each kind of order, with a first axis over the rows of some matrices
Both = tuple[ByKind, ByKind]  # for the matrices on the mesh, and for the deciding ones

_MAX_ENTRIES = 2**20  # of a gap in momentum space; that of a larger cell is stored by bond only
_ENTRIES_OF_PAIR = 8  # for each momentum and pair of sites: two sides, and four components


def coordinates(matrices: OrderMatrices) -> Variables:
    """The dataset's axes, and the geometry of sites and bonds."""
    bonds = matrices.deciding.written_bonds()
    return _mesh_coordinates(matrices, "q") | {
        "order": list(KINDS),
        "part": ["real", "imag"],
        "pauli": ["0", "x", "y", "z"],
        "position": (("site", "xyz"), matrices.model.positions),
        "bond_start": ("bond", bonds.start),
        "bond_end": ("bond", bonds.end),
        "bond_length": ("bond", bonds.lengths),
        "bond_cell": (("bond", "component"), bonds.cells),
    }


def by_kind(matrices: OrderMatrices, name: str, on_mesh: ByKind, deciding: ByKind) -> Variables:
    """One number for each kind and momentum: on the mesh, and the `deciding` ones if these are at peaks."""
    maps = np.array([matrices.on_mesh(on_mesh[kind]) for kind in KINDS])
    variables: Variables = {name: (("order", *_axes(matrices, "q")), maps)}
    if matrices.peaks:
        variables[f"peak_{name}"] = (("order", "peak"), np.array([deciding[kind] for kind in KINDS]))
        momenta = centred(matrices.peaks.q)
        for variable, kind in (("peak_q", "CDW"), ("peak_pair_q", "SC")):
            variables[variable] = (("peak", "component"), matrices.deciding.written_momentum(kind, momenta))
    return variables


def on_mesh_and_deciding(matrices: OrderMatrices, measure: Callable[[OrderMatrices], ByKind]) -> Both:
    on_mesh = measure(matrices)
    return on_mesh, measure(matrices.deciding) if matrices.peaks else on_mesh


def as_pauli(basis: BondBasis, kind: str, q: NDArray, field: NDArray) -> NDArray:
    """A field (site bonds, μ) with all four μ. With SU(2) symmetry, spins and d-vectors point along z."""
    if basis.model.spinful:
        return field
    if kind == "SC" and not q.any():
        return singlet_and_triplet(basis, field[:, 0])
    along_z, scalar = np.array([0.0, 0.0, 0.0, 1.0]), np.array([1.0, 0.0, 0.0, 0.0])
    return field * (along_z if kind == "SDW" else scalar)


def order_parameter(matrices: OrderMatrices, mode: Mode) -> Variables:
    field = matrices.written_field(mode.kind, mode.q, as_pauli(matrices, mode.kind, mode.q, mode.field))
    bonds = matrices.written_bonds()
    own = (bonds.start == bonds.end) & ~bonds.cells.any(axis=1)
    return {
        "order_on_bonds": complex_variable(("bond", "pauli"), field),
        "order_on_sites": complex_variable(("site", "pauli"), field[own][np.argsort(bonds.start[own])]),
    }


def elements(matrices: OrderMatrices) -> Variables:
    return _contest(matrices, "element", on_mesh_and_deciding(matrices, largest_elements))


def susceptibilities(matrices: OrderMatrices, both_loops: Both) -> Variables:
    """χ between the sites at every mesh point, and the verdict of χ⁰ V χ⁰. The loops are each kind's χ⁰."""
    loops, deciding_loops = both_loops

    def stored(chi: NDArray, *dims: str) -> tuple:
        return complex_variable(
            (*_axes(matrices, "q"), *dims, "site", "site2"), chi.reshape(matrices.mesh.shape + chi.shape[1:])
        )

    variables: Variables = {
        "chi_bare": stored(susceptibility.on_site(matrices, "CDW", loops["CDW"], dressed=False)[:, 0, 0]),
        "chi_charge": stored(susceptibility.on_site(matrices, "CDW", loops["CDW"])[:, 0, 0]),
    }
    if "SDW" in matrices.possible:  # spinless fermions have no on-site pairs either
        spin = susceptibility.on_site(matrices, "SDW", loops["SDW"])
        variables["chi_pairing"] = stored(susceptibility.on_site(matrices, "SC", loops["SC"])[:, 0, 0])
        variables["chi_spin"] = stored(spin[:, 0, 0])
    if matrices.model.spinful:
        directions = ["x", "y", "z"]
        variables |= {"spin": directions, "spin2": directions}
        variables["chi_spin"] = stored(np.einsum("qmmij->qij", spin[:, 1:, 1:]) / 3)
        variables["chi_spin_by_direction"] = stored(spin[:, 1:, 1:], "spin", "spin2")
    on_mesh = deciding = susceptibility.leading_corrections(matrices, loops)
    if matrices.peaks:
        deciding = susceptibility.leading_corrections(matrices.deciding, deciding_loops)
    return variables | _contest(matrices, "chi_leading", (on_mesh, deciding))


def gap_equation(
    on_mesh: OrderMatrices, loops: dict[str, NDArray], spectrum: PairingSpectrum | None, modes: int
) -> Variables:
    """The leading gap, and the first `modes` singular vectors of V χ⁰, or all up to the one most like it.

    The gap is that of the `spectrum`. In a cluster, or if nothing attracts there, it is a singular vector.
    """
    matrices, at_rest = on_mesh.deciding, np.zeros(on_mesh.model.dimension)
    gap = solve_gap(matrices.whole["SC"][0], loops["SC"][0])
    classify = Classifier(matrices, "SC", at_rest)
    basis: BondBasis = matrices
    if spectrum and spectrum.leading:
        basis, irrep = spectrum.basis, spectrum.leading.irrep
        left = in_phase(member(spectrum.leading_gaps))
        places = matrices.bonds.among(basis.bonds)
        held = np.where(places >= 0, left[places], 0)
        leading, right = gap.most_like(held), loops["SC"][0] @ held
        right = right / np.linalg.norm(right) if leading[0] >= 0 else 0 * right
    else:
        leading = gap.first_attractive
        left, right, irrep = gap.left[leading[0]], gap.right[leading[0]], classify(gap.left[leading]).irrep

    count = min(max(modes, leading.max() + 1), len(gap.values))

    def written(on: BondBasis, fields: NDArray) -> NDArray:
        return on.written_field("SC", at_rest, singlet_and_triplet(on, fields))

    vectors = written(matrices, np.array([gap.left[:count], gap.right[:count]]))
    weights, field, bonds = (abs(vectors) ** 2).sum(axis=2), written(basis, left), basis.written_bonds()
    variables = {
        "side": ["left", "right"],
        "gap_singular_value": ("mode", gap.values[:count]),
        "gap_eigenvalue": ("mode", gap.eigenvalues[:count]),
        "gap_mode_irrep": ("mode", [classify.name(each) for each in gap.left[:count]]),
        "gap_vector": complex_variable(("side", "mode", "bond", "pauli"), vectors),
        "gap_singlet_weight": (("side", "mode"), weights[..., 0]),
        "gap_triplet_weight": (("side", "mode"), weights[..., 1:].sum(axis=-1)),
        "gap_leading_mode": leading[0],
        "gap_irrep": irrep,
        "gap_on_bonds": complex_variable(("gap_bond", "pauli"), field),
        "gap_bond_start": ("gap_bond", bonds.start),
        "gap_bond_end": ("gap_bond", bonds.end),
        "gap_bond_cell": (("gap_bond", "component"), bonds.cells),
    }
    if on_mesh.mesh.shape and _ENTRIES_OF_PAIR * on_mesh.mesh.size * on_mesh.model.sites**2 <= _MAX_ENTRIES:
        sides = (bonds, field), (matrices.written_bonds(), written(matrices, right))
        variables |= _gap_on_mesh(on_mesh, sides)
    return variables


def _gap_on_mesh(matrices: OrderMatrices, sides: Iterable[tuple[Bonds, NDArray]]) -> Variables:
    """ψ(k) and d(k) of the left and the right vector, each given as site bonds and a field (bonds, μ)."""
    mesh, axes = matrices.mesh, _axes(matrices, "k")
    delta = np.array(
        [in_momentum_space(on.start, on.end, on.cells, field, mesh.momenta) for on, field in sides]
    )
    delta = delta.reshape(2, *mesh.shape, *delta.shape[2:])
    return _mesh_coordinates(matrices, "k") | {
        "gap_psi": complex_variable(("side", *axes, "site", "site2"), delta[..., 0, :, :]),
        "gap_d": complex_variable(("side", *axes, "spin", "site", "site2"), delta[..., 1:, :, :]),
        "spin": ["x", "y", "z"],
    }


def _contest(matrices: OrderMatrices, name: str, leading: Both) -> Variables:
    """One analysis' numbers, and the kind and momentum that win by them."""
    kind, row = winner(leading[1])
    q = matrices.deciding.written_momentum(kind, matrices.deciding.momentum(row))
    return by_kind(matrices, name, *leading) | {f"{name}_kind": kind, f"{name}_q": ("component", q)}


def _axes(matrices: OrderMatrices, letter: str) -> tuple[str, ...]:
    return tuple(f"{letter}{d + 1}" for d in range(len(matrices.mesh.shape)))


def _mesh_coordinates(matrices: OrderMatrices, letter: str) -> Variables:
    """The reduced momenta along each axis."""
    return {name: np.arange(n) / n for name, n in zip(_axes(matrices, letter), matrices.mesh.shape)}


def complex_variable(dims: tuple[str, ...], values: NDArray) -> tuple:
    """NetCDF has no complex numbers."""
    return (*dims, "part"), np.stack([values.real, values.imag], axis=-1)
