"""Couplings of two spins that break SU(2) symmetry: Σ_ab J_ab S_i^a S_j^b on each bond, with S = ½ c† σ c."""

import numpy as np
from numpy.typing import NDArray

from frgcore.config.terms import AnisotropicExchange, DzyaloshinskiiMoriya
from frgcore.errors import InputError
from frgcore.model.frame import Pairs
from frgcore.model.shells import SAME_PLACE
from frgcore.model.symmetry.isometries import PAULI
from frgcore.model.terms.total import Total
from frgcore.model.terms.two_site import between_two_sites

_Z = np.array([0.0, 0.0, 1.0])


def add_anisotropic_exchange(total: Total, term: AnisotropicExchange) -> None:
    pairs = between_two_sites(total, term, term.type)
    matrix = np.vectorize(total.number, otypes=[float])(np.array(term.J, dtype=object))
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if not np.allclose(matrix, matrix.T, rtol=1e-12, atol=0):
        raise InputError("J must be symmetric; give its antisymmetric part as a dzyaloshinskii_moriya term")
    _add_couplings(total, pairs, np.broadcast_to(matrix, (len(pairs.i), 3, 3)))


def add_dzyaloshinskii_moriya(total: Total, term: DzyaloshinskiiMoriya) -> None:
    """D·(S_i × S_j) = Σ D_c ε_cab S_i^a S_j^b. The reversed bond has −D."""
    pairs, frame = between_two_sites(total, term, term.type), total.frame
    if term.D is not None:
        forward = np.array([total.number(component) for component in term.D])
        vectors = np.array([forward, -forward])
    else:
        steps = pairs.cells @ frame.lattice + frame.positions[pairs.j] - frame.positions[pairs.i]
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        if lengths.min() < SAME_PLACE:
            raise InputError("a bond within an atom has no direction; give R, i, j and the vector D")
        if frame.distances is not None:
            raise InputError("this cluster's positions give no directions; give i, j and the vector D")
        directions = steps / lengths
        vectors = total.number(term.along) * directions + total.number(term.across) * np.cross(_Z, directions)
    # Row a of the matrix is D × e_a.
    _add_couplings(total, pairs, np.cross(vectors[:, None], np.eye(3)))


def _add_couplings(total: Total, pairs: Pairs, matrices: NDArray) -> None:
    """`matrices` (pairs, 3, 3) holds J_ab for each ordered pair, so every bond comes twice."""
    # S_i^a S_j^b = ¼ σ^a(s1, s3) σ^b(s2, s4) c†_i,s1 c†_j,s2 c_j,s4 c_i,s3
    values = np.einsum("pab,aik,bjl->pijkl", matrices / 2, PAULI[1:], PAULI[1:]) / 4
    pair, *spins = np.nonzero(values)
    here, there = 0 * pairs.cells[pair], pairs.cells[pair]
    cells = np.stack([here, there, here, there], axis=1)
    sites = np.column_stack([pairs.i[pair], pairs.j[pair], pairs.i[pair], pairs.j[pair]])
    total.add_four_legs(total.vertex_of(cells, sites, np.column_stack(spins), values[pair, *spins]))
