"""The strongest spin or charge order but the winner, and the direction of a magnet's moments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.labels import label_of
from frgcore.analysis.order_matrices import OrderMatrices
from frgcore.analysis.spectrum import leading_space, peak
from frgcore.analysis.symmetry.mode import Classifier
from frgcore.model.couplings import box

_SAME_PEAK = 0.1  # reciprocal vectors: a peak of the winner's kind that is nearer is the winner itself
_ALONG_AXIS, _OUT_OF_PLANE = 0.8, 0.1  # shares of the moments' weight
_PARALLEL = 0.995  # a cosine


def runner_up(
    matrices: OrderMatrices, leading: dict[str, NDArray], winner: tuple[str, int] | None
) -> dict[str, Any]:
    """Its variables, and `moment_direction`. `winner` is a kind and a row of the matrices."""
    rivals = {
        kind: np.where(_are_peaks(matrices, leading[kind]), leading[kind], 0) for kind in ("SDW", "CDW")
    }
    if winner and winner[0] in rivals:
        rivals[winner[0]][_are_near(matrices, winner[1])] = 0
    kind = max(rivals, key=lambda each: rivals[each].max())
    row, q = peak(rivals[kind]), np.full(matrices.model.dimension, np.nan)
    found: dict[str, Any] = {"runner_up": "", "runner_up_eigenvalue": np.nan}
    if is_found := rivals[kind][row] > 0:
        space = leading_space(matrices, kind, matrices.own[kind][row])
        label = label_of(matrices, Classifier(matrices, kind, matrices.momentum(row))(space))
        found = {"runner_up": label, "runner_up_eigenvalue": float(rivals[kind][row])}
        q = matrices.written_momentum(kind, matrices.momentum(row))
    magnets = [each for name, each in filter(None, [winner, is_found and (kind, row)]) if name == "SDW"]
    return found | {
        "runner_up_q": ("component", q),
        "winner_eigenvalue": float(leading[winner[0]][winner[1]]) if winner else np.nan,
        "moment_direction": _direction(matrices, magnets[0]) if magnets else "",
    }


def _are_peaks(matrices: OrderMatrices, values: NDArray) -> NDArray:
    """Whether each row is a maximum in q. Those that riders have followed are."""
    mesh, d = matrices.mesh, matrices.model.dimension
    if matrices.peaks:
        return np.isfinite(values)
    neighbours = mesh.index(mesh.points[matrices.q, None] + box([-1] * d, [1] * d))
    return np.asarray(values >= np.fmax.reduce(values[matrices.group.star[neighbours]], axis=1))


def _are_near(matrices: OrderMatrices, row: int) -> NDArray:
    """Whether each row lies next to the star of this one."""
    star = np.array([each.momentum(matrices.momenta[row]) for each in matrices.operations])
    steps = matrices.momenta[:, None] - np.vstack([star, -star])
    return np.asarray(abs(steps - np.rint(steps)).max(axis=2, initial=0).min(axis=1) < _SAME_PEAK)


def _direction(matrices: OrderMatrices, row: int) -> str:
    """An axis, a plane, or "any"; from the weights of the three spins in the leading eigenvectors."""
    if not matrices.model.spinful:
        return "any"
    space = leading_space(matrices, "SDW", matrices.own["SDW"][row])
    spins = matrices.components("SDW", space)[..., 1:].reshape(-1, 3)
    weights, axes = np.linalg.eigh((spins.conj().T @ spins).real)
    if weights[-1] > _ALONG_AXIS * weights.sum():
        return _named(axes[:, -1], ("x", "y", "z"), "{}")
    if weights[0] < _OUT_OF_PLANE * weights.sum():
        return _named(axes[:, 0], ("yz plane", "xz plane", "xy plane"), "plane normal to {}")
    return "any"


def _named(axis: NDArray, names: tuple[str, str, str], otherwise: str) -> str:
    nearest = int(abs(axis).round(6).argmax())
    if abs(axis[nearest]) > _PARALLEL:
        return names[nearest]
    return otherwise.format(
        f"({', '.join(f'{x + 0:.2f}' for x in (axis * np.sign(axis[nearest])).round(2))})"
    )
