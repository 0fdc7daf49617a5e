"""A hopping that is a matrix in orbitals or spin, as the single hoppings that it stands for."""

from collections.abc import Mapping

import numpy as np

from frgcore.config.expression import evaluate_complex
from frgcore.config.terms import Hopping
from frgcore.errors import InputError
from frgcore.model.frame import Frame
from frgcore.model.symmetry.isometries import PAULI

_SPINS = (None, "x", "y", "z")
_ROUNDING = 1e-12  # of the largest entry


def single_hoppings(frame: Frame, term: Hopping, parameters: Mapping[str, float]) -> list[Hopping]:
    """A matrix within the same sites is the whole Hermitian block. Any other gets its conjugate added."""
    if term.matrix is None:
        return [term]
    entries = [[evaluate_complex(entry, parameters) for entry in row] for row in term.matrix]
    matrix, spins = evaluate_complex(term.t, parameters) * np.array(entries), 1 + term.with_spin
    rows, columns = len(matrix) // spins, matrix.shape[1] // spins
    # [a, b, μ]: the factor of σ_μ between two sites.
    blocks = matrix.reshape(rows, spins, columns, spins)
    parts = np.einsum("asbt,mts->abm", blocks, PAULI[: spins**2, :spins, :spins]) / spins
    places = [(term.i, term.j)]
    if term.shell is None:
        i, j = (0 if site is None else frame.site(site) for site in (term.i, term.j))
        if max(i + rows, j + columns) > frame.sites:
            hint = "; if it acts on the spin, add with_spin: true" * (not term.with_spin)
            raise InputError(f"from the sites {i} and {j} on, a {rows} × {columns} matrix does not fit{hint}")
        if not any(frame.cell(term.R)) and i < j + columns and j < i + rows:
            if (
                i != j
                or rows != columns
                or abs(matrix - matrix.conj().T).max() > _ROUNDING * abs(matrix).max()
            ):
                raise InputError("a matrix within the same sites must be Hermitian, and have i equal to j")
            parts = parts * np.tri(rows).T[:, :, None]
            parts[range(rows), range(rows)] = parts[range(rows), range(rows)].real
        places = [(i + a, j + b) for a, b in np.ndindex(rows, columns)]
    plain = {"matrix": None, "with_spin": False}
    return [
        term.model_copy(update=plain | {"i": a, "j": b, "t": (t.real, t.imag), "spin": spin or term.spin})
        for (a, b), by_spin in zip(places, parts.reshape(len(places), -1).tolist())
        for spin, t in zip(_SPINS, by_spin)
        if t
    ]
