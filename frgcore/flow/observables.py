"""From what a user asks of a `Result` to what the solvers compute."""

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frgcore.config.flow import CompleteFlow
from frgcore.config.validate import suggest
from frgcore.errors import InputError
from frgcore.model.model import Model
from frgcore.model.spin import SPINLESS
from frgcore.model.symmetry.invariance import fourier
from frgcore.solvers.protocol import Vertex

if TYPE_CHECKING:
    from frgcore.solvers.response.susceptibility import Response

_ORDERS = {"spin": "SDW", "charge": "CDW", "pairing": "SC", "bare": "CDW"}
_DIRECTIONS = dict(zip("xyz", np.eye(3)))
_HIGHEST = 100_000  # frequency


def response_of(point: dict[str, Any], model: Model, vertex: Vertex, scale: float) -> "Response":
    from frgcore.solvers.response.susceptibility import Response  # opening a stored flow needs no loops

    return Response(
        model, vertex, CompleteFlow.model_validate(point["flow"]), point["method"]["channels"], scale
    )


def checked_request(
    model: Model, scale: float, kind: str, q: ArrayLike, frequency: int, direction: str | ArrayLike
) -> tuple[str, NDArray, NDArray]:
    """The kind of order, the momenta, and the weights of the charge or singlet and of the three spins."""
    if kind not in _ORDERS:
        raise InputError(f"susceptibility: there is no kind {kind!r}; {suggest(kind, _ORDERS)}")
    if model.spin == SPINLESS and _ORDERS[kind] != "CDW":
        raise InputError(f"susceptibility: spinless fermions have none of {kind} on a site; take charge")
    if frequency != 0:
        raise InputError("susceptibility: this flow is static; give frequency=0")
    if not scale > 0:
        raise InputError("susceptibility: the flow has ended at Λ = 0; it needs a scale for its temperature")
    momenta = checked_momenta(model, "susceptibility: q", q)
    axis = _DIRECTIONS.get(direction, np.zeros(0)) if isinstance(direction, str) else _numbers(direction)
    if axis.shape != (3,) or not axis.any():
        raise InputError("susceptibility: direction is 'x', 'y', 'z', or a vector of three numbers")
    weights = np.append(0, axis / np.linalg.norm(axis)) if kind == "spin" else np.eye(4)[0]
    return _ORDERS[kind], momenta, weights


def checked_frequency(name: str, frequency: object) -> int:
    if isinstance(frequency, bool) or not isinstance(frequency, Integral) or abs(int(frequency)) > _HIGHEST:
        raise InputError(
            f"{name}: frequency counts Matsubara frequencies; give a whole number up to ±{_HIGHEST}"
        )
    return int(frequency)


def checked_momenta(model: Model, name: str, values: ArrayLike) -> NDArray:
    momenta = _numbers(values)
    if momenta.ndim != 2 or momenta.shape[1] != model.dimension or not len(momenta):
        raise InputError(f"{name} must be a list of momenta, each of {model.dimension} numbers")
    return momenta


def self_energy_at(one_particle: dict[str, NDArray], k: NDArray, frequency: int) -> NDArray:
    """From what a flow has kept: Σ as hoppings on a lattice, and by frequency on a cluster."""
    if not one_particle:
        raise InputError(
            "self_energy: this flow has none. Set method.self_energy: true; a finite cluster must not diverge"
        )
    if frequency != 0:
        raise InputError("self_energy: this flow has no temperature; give frequency=0")
    if "hoppings" in one_particle:
        return fourier(one_particle["cells"], one_particle["hoppings"], k)
    return one_particle["self_energy"][:1].repeat(len(k), axis=0)


def _numbers(values: ArrayLike) -> NDArray:
    """Empty unless all are finite and real."""
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        return np.zeros(0)
    return numbers if np.isfinite(numbers).all() else np.zeros(0)
