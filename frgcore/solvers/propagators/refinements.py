"""The refinements of the mesh on which loops are computed."""

from math import ceil

from frgcore.basis.mesh import Mesh
from frgcore.config.method import MeshMethod
from frgcore.solvers.propagators.small_matrices import LARGEST

LARGEST_TABLE = 2**26  # elements of G in real space at one frequency, for loops off the mesh

_GROWTH = 1.35  # from one refinement to the next, before rounding
_LEGS_FOR_FREE = 8  # up to one orbital in so many, more legs hardly add to the time
_COMPLEX_BYTES, _REAL_BYTES = 16, 8


def next_refine(refine: int) -> int:
    """The next of 1, 3, 5, 7, 11, 15, 21, …; odd, as the grid needs."""
    grown = ceil(_GROWTH * refine)
    return grown if grown % 2 == 1 else grown + 1


def finest_refine(orbitals: int, mesh: Mesh, method: MeshMethod) -> int:
    """The largest refinement that a flow may use. It depends on neither ranks nor symmetry."""
    if not mesh.shape:
        return 1
    if method.refine != "auto":
        return method.refine
    refine, point_bytes, allowed_bytes = 1, _bytes_of_point(orbitals), method.loop_memory_mb * 2**20
    while mesh.refined(next_refine(refine)).size * point_bytes <= allowed_bytes:
        refine = next_refine(refine)
    return refine


def finest_points(orbitals: int, mesh: Mesh, method: MeshMethod) -> int:
    """Of the finest mesh that a flow may use, or might if its refinement were automatic."""
    capped = int(method.loop_memory_mb * 2**20 / _bytes_of_point(orbitals))
    return max(capped, mesh.refined(finest_refine(orbitals, mesh, method)).size)


def elements_of_point(orbitals: int, legs: int) -> float:
    """What G between some legs costs at one momentum. With few of many, the matrix itself takes the time."""
    return orbitals * max(legs, orbitals / _LEGS_FOR_FREE)


def needs_large_tables(dimension: int, orbitals: int) -> bool:
    """Whether loops off the mesh are cheaper from G on a fine mesh than from adaptive integrals."""
    return dimension > 0 and orbitals > (1 if dimension == 3 else LARGEST)


def _bytes_of_point(orbitals: int) -> int:
    """What is kept for k and −k: H(k) itself up to two orbitals, else room for eigenvectors and energies."""
    if orbitals <= 2:
        return 2 * _REAL_BYTES * orbitals**2
    return 2 * (_COMPLEX_BYTES * orbitals**2 + _REAL_BYTES * orbitals)
