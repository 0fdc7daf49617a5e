"""The kernels for many small matrices against LAPACK."""

import numpy as np
import pytest

from frgcore.solvers.propagators.small_matrices import LARGEST, as_real, eigenvalues, resolvents


def hermitian(n, kind):
    """70 matrices fill one vector and part of the next."""
    rng = np.random.default_rng(n)
    h = rng.normal(size=(2, 70, n, n)) + 1j * rng.normal(size=(2, 70, n, n))
    h = h + h.conj().mT
    if kind == "degenerate":
        states = np.linalg.eigh(h)[1]
        h = (states * (np.arange(n) // 2)) @ states.conj().mT
    return h * {"no diagonal": 1 - np.eye(n), "diagonal": np.eye(n), "zero": 0}.get(kind, 1)


@pytest.mark.parametrize("kind", ["generic", "degenerate", "no diagonal", "diagonal", "zero"])
@pytest.mark.parametrize("n", [3, 4, LARGEST])
def test_eigenvalues_and_resolvents(n, kind):
    matrices = hermitian(n, kind)
    h = np.ascontiguousarray(matrices.transpose(0, 2, 3, 1))
    assert abs(eigenvalues(h).mT - np.linalg.eigvalsh(matrices)).max() < 1e-13
    for frequency in (1.0, -0.05, 1e-4):
        green, exact = np.empty_like(h), np.linalg.inv(1j * frequency * np.eye(n) - matrices)
        resolvents(as_real(h), frequency, green)
        assert abs(green.transpose(0, 3, 1, 2) - exact).max() < 1e-13 / abs(frequency) * abs(exact).max()
