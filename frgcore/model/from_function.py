"""The hoppings of a Hamiltonian that is given as a function of momentum."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frgcore.errors import InputError, InputWarning
from frgcore.model.couplings import box
from frgcore.model.symmetry.invariance import fourier

Hamiltonian = Callable[[NDArray], NDArray]  # from one reduced momentum (d,) to a matrix

# Cells to either side, by dimension: the first torus that reproduces H(k) is taken.
_REACHES = {0: (0,), 1: (2, 5, 12, 30, 80), 2: (2, 5, 12, 24), 3: (2, 4, 8)}
_TESTS = 24  # random momenta

# Shares of the largest element of H(k).
_ROUNDING = 1e-9
_NO_FIT = 0.01


@dataclass(frozen=True, eq=False)
class Crystal:
    """H(k), of one row for each site, or two if it is `spinful`: ↑ and ↓ for each site in turn."""

    hamiltonian: Hamiltonian
    lattice: NDArray  # (d, 3)
    positions: NDArray  # (sites, 3), Cartesian
    spinful: bool
    unit: str | None = None


def section_of(crystal: Crystal, tolerance: float) -> dict[str, Any]:
    """A `custom` section. Hoppings are left out while H(k) holds to this share of its largest element."""
    d = len(crystal.lattice)
    k = np.random.default_rng(0).uniform(-0.5, 0.5, (_TESTS, d))
    hamiltonian = _periodic(crystal, k)
    wanted = np.array([hamiltonian(each) for each in k])
    size = abs(wanted).max() or 1.0
    if abs(wanted - wanted.conj().mT).max() > _ROUNDING * size:
        raise InputError("H(k) is not Hermitian; add the conjugate of each term")
    for reach in _REACHES[d]:
        cells, hoppings = _on_torus(hamiltonian, d, reach)
        error = abs(fourier(cells, hoppings, k) - wanted).max()
        if error <= tolerance * size:
            break
    if error > max(_NO_FIT, tolerance) * size:
        raise InputError(
            f"hoppings over up to {reach} cells miss H(k) by {error:.2g}. It must be smooth over the whole "
            "zone, which a continuum model is not; write it with sines and cosines"
        )
    if error > tolerance * size:
        message = f"hoppings over up to {reach} cells reproduce H(k) only to {error:.2g}"
        warnings.warn(message, InputWarning, stacklevel=3)
    # The small ones go, as long as they cannot add up to more than the tolerance.
    sizes = np.sort(abs(hoppings), axis=0)
    least = sizes[sizes.cumsum(axis=0) > tolerance * size].min(initial=np.inf)
    hoppings = np.where(abs(hoppings) >= least * (1 - _ROUNDING), hoppings, 0)
    return _custom(crystal, cells, hoppings, float(abs(fourier(cells, hoppings, k) - wanted).max()))


def _periodic(crystal: Crystal, k: NDArray) -> Hamiltonian:
    """Without the phases exp(±i k·(x_b − x_a)) that it may have, which keep it from being periodic."""
    places = (crystal.positions @ np.linalg.pinv(crystal.lattice)).repeat(1 + crystal.spinful, axis=0)

    def without_phases(sign: int) -> Hamiltonian:
        def hamiltonian(momentum: NDArray) -> NDArray:
            phases = np.exp(2j * np.pi * sign * (places @ momentum))
            return np.asarray(phases[:, None] * crystal.hamiltonian(momentum) * phases.conj())

        return hamiltonian

    for hamiltonian in map(without_phases, (0, 1, -1)):
        steps = np.eye(len(crystal.lattice))
        values = np.array([[hamiltonian(each + step) for step in (0 * each, *steps)] for each in k[:3]])
        if abs(values - values[:, :1]).max() <= _ROUNDING * abs(values).max():
            return hamiltonian
    raise InputError(
        "H(k) is not periodic, neither as it is nor with the phases of the sites' positions. Check lattice "
        "and positions. k counts in reciprocal vectors, unless you give momenta='cartesian'"
    )


def _on_torus(hamiltonian: Hamiltonian, d: int, reach: int) -> tuple[NDArray, NDArray]:
    """The cells within `reach`, and t(R) = ⟨H(k) exp(−2πi k·R)⟩ over as many momenta."""
    side, cells = 2 * reach + 1, box([-reach] * d, [reach] * d)
    values = np.array([hamiltonian(k) for k in box([0] * d, [side - 1] * d) / side])
    on_mesh, axes = values.reshape((side,) * d + values.shape[1:]), tuple(range(d))
    hoppings = np.fft.fftshift(np.fft.fftn(on_mesh, axes=axes), axes) if d else on_mesh
    return cells, hoppings.reshape(values.shape) / len(cells)


def _custom(crystal: Crystal, cells: NDArray, hoppings: NDArray, error: float) -> dict[str, Any]:
    """Of plain Python values, so that it can be written as YAML or JSON."""
    hoppings = (hoppings + hoppings[::-1].conj().mT) / 2
    # Rounding would hide time reversal and the point group, and differ between machines.
    digits = 13 - int(np.floor(np.log10(abs(hoppings).max() or 1)))
    hoppings = hoppings.real.round(digits) + 1j * hoppings.imag.round(digits)
    listed = [
        {"R": cells[n].tolist(), "a": a, "b": b, "t": [t.real + 0, t.imag + 0]}
        for (n, a, b), t in zip(np.argwhere(hoppings).tolist(), hoppings[hoppings != 0].tolist())
    ]
    section = {"name": "custom", "lattice": crystal.lattice.tolist(), "positions": crystal.positions.tolist()}
    section |= {"spinful": crystal.spinful, "hoppings": listed, "fit_error": float(f"{error:.1e}")}
    return section | ({"unit": crystal.unit} if crystal.unit else {})
