"""The leading eigenvalue of V ρ in each irrep, with V the pairing vertex at q = 0 and ρ = Λ L_pp.

Between bonds ρ is exact at any scale, but V is cut off, and λ converges only like 1/length. On the Fermi
surface V can have its whole tail, but ρ is right only at low scales. The tail matters only there, so

    λ = λ(bonds) + λ(Fermi surface, with the tail) − λ(Fermi surface, without it)
"""

from dataclasses import astuple
from math import log1p
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from frgcore.basis.bonds import Bonds, bonds_within
from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import short_basis
from frgcore.solvers.leading_pairings import Pairings
from frgcore.solvers.pairing.shell import FermiShell, between_interacting
from frgcore.solvers.pairing.symmetry import PairSymmetry
from frgcore.solvers.pairing.tail import NEAREST_TO_POLE, tail_on_pairs
from frgcore.solvers.tufrg.vertex import BondVertex

_NOISE = 1e-6  # of the largest eigenvalue in size
_DEGENERATE = 1e-3  # partners are split this little by the loops' error
_NO_STATES = 1e-12  # of the largest eigenvalue of ρ
_ROUNDING = 1e-13  # of the largest real part

# The tail at a distance r grows like 1 − exp(−2ωr/v), and lies beyond the reach L with the density L/r². The
# mean of ln ω over both is that of exp(−1 − γ) v / 2L, with Euler's γ.
_ONSET = np.exp(-1 - np.euler_gamma) / 2
_FADED = 1.5  # ΛL/v, from which on there is no tail: both the bubble and the pairs fall like exp(−2ΛL/v)

_ON_THE_SURFACE = 0.5  # the share of λ that the Fermi surface must give for its gap to be the leading one
_GAP_REACH = {2: 5.0, 3: 3.0}  # in lattice spacings, by dimension: of the bonds that hold a gap with its tail
_RIDGE = 1e-5  # of the best-held function on the surface: those that these bonds hold less well are left out


class _Solution(NamedTuple):
    """The top of one irrep's spectrum."""

    eigenvalue: float
    gaps: NDArray  # (bonds, partners), in any norm
    largest: float  # the largest eigenvalue in size


def bond_spectrum(model: Model, bonds: Bonds, whole: NDArray, density: NDArray, torus: Mesh) -> Pairings:
    """Between the bonds alone, which may wrap around the `torus`.

    `whole` is the whole vertex in the channel P at q = 0 and `density` is ρ, both (M, M).
    """
    symmetry = PairSymmetry.of(model)
    solutions = _between_bonds(symmetry, bonds, _pairing_vertex(model, whole), _hermitian(density), torus)
    return _leading(solutions, bonds, with_tail=False)


def cooper_spectrum(
    shell: FermiShell, vertex: BondVertex, bonds: Bonds, whole: NDArray, density: NDArray, smoothed: bool
) -> Pairings:
    """With the tail, where the `shell` has pairs on a Fermi surface; else as `bond_spectrum`. Collective.

    `vertex` is a flow of all three channels on a mesh, whose loops were `smoothed` or not. `whole` holds
    those of its elements whose pairs lie on the `bonds`, which may be longer than its own.
    """
    model, symmetry, pairs = shell.model, shell.symmetry, shell.pairs
    pairing = _pairing_vertex(model, whole)
    solutions = _between_bonds(symmetry, bonds, pairing, _hermitian(density), vertex.mesh)
    wraps = bonds.find(bonds.end, bonds.start, -bonds.cells).min() < 0
    if pairs is None or wraps or list(solutions) != symmetry.names:
        return _leading(solutions, bonds, with_tail=False)

    reach = shell.scale * _reach(shell, bonds, vertex.mesh)
    if reach > _FADED:
        return _leading(solutions, bonds, with_tail=False)

    tail, e_folds = tail_on_pairs(shell, vertex, bonds, smoothed), log1p(_ONSET / reach)
    gap_bonds = _bonds_of_gaps(model, bonds)
    own = bonds.among(gap_bonds)
    amplitudes = pairs.on_bonds(gap_bonds)
    for name, of_bonds in solutions.items():
        combinations = symmetry.on_images(name)
        fields = np.tensordot(combinations.T, amplitudes, 1).reshape(-1, len(gap_bonds)).T  # (bonds, states)
        scattered = _product(pairing, fields[own])
        without = _hermitian(fields[own].conj().T @ scattered)
        change = _through_ladder(without, _in_irrep(tail, combinations, symmetry.products), e_folds)
        values, vectors = np.linalg.eigh(without + change)
        eigenvalue = _corrected(of_bonds.eigenvalue, values[-1], np.linalg.eigvalsh(without)[-1], e_folds)
        if values[-1] > _ON_THE_SURFACE * max(eigenvalue, 0):
            leading = vectors[:, _partners(values)]
            gaps = _smoothest_fields(model, gap_bonds, fields, change @ leading)
            gaps[own] += scattered @ leading
        else:
            gaps = np.zeros((len(gap_bonds), of_bonds.gaps.shape[1]), complex)
            gaps[own] = of_bonds.gaps
        solutions[name] = _Solution(eigenvalue, gaps, of_bonds.largest)
    return _leading(solutions, gap_bonds, with_tail=True)


def _between_bonds(
    symmetry: PairSymmetry, bonds: Bonds, pairing: NDArray, density: NDArray, torus: Mesh
) -> dict[str, _Solution]:
    """V ρ has the eigenvalues of the Hermitian ρ^½ V ρ^½. Its eigenvector c gives the gap V ρ^½ c."""
    bases = symmetry.on_bonds(bonds, torus) or {"": sparse.eye_array(len(bonds), format="csc")}
    solutions, least = {}, _NO_STATES * abs(density).max()
    for name, basis in bases.items():
        vertex, states = (basis.conj().T @ each @ basis for each in (pairing, density))
        weights, vectors = np.linalg.eigh(states)
        root = vectors[:, weights > least] * np.sqrt(weights[weights > least])
        if not root.size:
            solutions[name] = _Solution(0.0, np.zeros((len(bonds), 0)), 0.0)
            continue
        scattered = vertex @ root
        values, vectors = np.linalg.eigh(root.conj().T @ scattered)
        gaps = basis @ (scattered @ vectors[:, _partners(values)])
        solutions[name] = _Solution(float(values[-1]), gaps, float(abs(values).max()))
    return solutions


def _in_irrep(tail: NDArray, combinations: NDArray, products: NDArray) -> NDArray:
    """From ⟨p|δV|h p'⟩ = ⟨g p|δV|g h p'⟩, the matrix between the states Σ_g combinations[g, i] |g p⟩."""
    overlaps = np.einsum("gi,ghj->hij", combinations, combinations[products])
    size = combinations.shape[1] * len(tail)
    return _hermitian(np.einsum("hij,phr->ipjr", overlaps, tail, optimize=True).reshape(size, size))


def _reach(shell: FermiShell, bonds: Bonds, mesh: Mesh) -> float:
    """L/v along the fastest direction, for the distance L up to which the bonds hold the other channels."""
    model, speed = shell.model, shell.speed
    least_slowness = np.linalg.svd(np.linalg.pinv(model.lattice) @ speed.slowness, compute_uv=False)[-1]
    of_bonds = (bonds.lengths.max() + _spacing(model) / 2) * least_slowness
    return float(min(of_bonds, speed.time(np.diag(mesh.extent) / 2).min()))


def _corrected(of_bonds: float, with_tail: float, without: float, e_folds: float) -> float:
    """The sum of the module's head, taken in a = λ / (1 + ℓλ), which stays finite where λ diverges."""
    bare, more, less = (
        max(each, 0) / (1 + e_folds * max(each, 0)) for each in (of_bonds, with_tail, without)
    )
    total = bare + min(more - less, NEAREST_TO_POLE * (1 / e_folds - bare))
    return total / (1 - e_folds * total)


def _through_ladder(summed: NDArray, tail: NDArray, e_folds: float) -> NDArray:
    """How much a Cooper ladder A = a / (1 − ℓa) changes if the tail δ joins a for its last ℓ e-folds:

    δA = Z^½ y / (1 − ℓy) Z^½,        y = Z^½ δ Z^½,        Z = 1 + ℓA
    """
    values, vectors = np.linalg.eigh(summed)
    root = vectors * np.sqrt((1 + e_folds * values).clip(0))
    values, vectors = np.linalg.eigh(root.conj().T @ tail @ root)
    values = values.clip(max=NEAREST_TO_POLE / e_folds)
    legs = root @ vectors
    return (legs * (values / (1 - e_folds * values))) @ legs.conj().T


def _bonds_of_gaps(model: Model, bonds: Bonds) -> Bonds:
    """These, and enough further ones for a gap with many nodes."""
    further = between_interacting(model, bonds_within(model, _GAP_REACH[model.dimension] * _spacing(model)))
    further = further.where(further.among(bonds) < 0)
    joined = Bonds(*map(np.concatenate, zip(astuple(bonds), astuple(further))))
    return joined.where(np.argsort(joined.start, kind="stable"))


def _smoothest_fields(model: Model, bonds: Bonds, states: NDArray, values: NDArray) -> NDArray:
    """Fields (bonds, n) on the shortest bonds that have these overlaps (states, n) with the `states`.

    They minimise Σ |field / ease|², with an ease that falls with the bond's length.
    """
    legs = between_interacting(model, bonds)
    ease = (bonds.among(legs) >= 0) / (1 + (bonds.lengths / _spacing(model)) ** 2)
    eased = ease[:, None] * states
    gram = eased.conj().T @ eased
    ridge = _RIDGE * np.linalg.norm(gram) * np.eye(len(gram))
    return ease[:, None] * (eased @ np.linalg.solve(gram + ridge, values))


def _leading(solutions: dict[str, _Solution], bonds: Bonds, with_tail: bool) -> Pairings:
    noise = _NOISE * max(each.largest for each in solutions.values())
    eigenvalues = {
        name: each.eigenvalue if each.eigenvalue > noise else 0.0 for name, each in solutions.items()
    }
    names = sorted(solutions, key=lambda name: -eigenvalues[name])
    gaps = [np.linalg.qr(solutions[name].gaps)[0].T for name in names if eigenvalues[name]]
    return Pairings(
        tuple(names),
        np.array([eigenvalues[name] for name in names]),
        np.array([*map(len, gaps)] + [0] * (len(names) - len(gaps))),
        np.concatenate([*gaps, np.zeros((0, len(bonds)), complex)]),
        bonds,
        with_tail,
    )


def _partners(values: NDArray) -> NDArray:
    """Which of the ascending eigenvalues equal the last."""
    return values >= values[-1] - _DEGENERATE * abs(values[-1])


def _spacing(model: Model) -> float:
    """The shortest lattice vector."""
    return float(np.linalg.norm(short_basis(model.lattice) @ model.lattice, axis=1).min())


def _pairing_vertex(model: Model, whole: NDArray) -> NDArray:
    """Positive is attractive."""
    return -model.spin.pair_factor * _hermitian(whole)


def _product(matrix: NDArray, columns: NDArray) -> NDArray:
    """matrix @ columns, without a complex copy of a large real matrix."""
    return (
        matrix @ columns if np.iscomplexobj(matrix) else matrix @ columns.real + 1j * (matrix @ columns.imag)
    )


def _hermitian(matrix: NDArray) -> NDArray:
    """The Hermitian part, real if it can be."""
    if abs(matrix.imag).max() <= _ROUNDING * abs(matrix.real).max():
        matrix = matrix.real
    return (matrix + matrix.conj().T) / 2
