"""The ordered states that an instability leaves to choose from.

The eigenvector does not tell how degenerate partners, the arms of the star of q, or the directions of spin
combine. A combination that some symmetry fixes is a stationary point of any free energy, so those are listed.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.instability import Instability
from frgcore.analysis.symmetry.fields import adjoint, time_reversed
from frgcore.analysis.symmetry.mode import in_phase
from frgcore.basis.mesh import is_reciprocal

LONGEST_PERIOD = 8  # cells, up to which a wave counts as commensurate
_MULTIPLE = {2: "double-q", 3: "triple-q"}
_SAME = 0.999  # the overlap of two normalised fields
_DISTINCT = 0.1  # the distance between two eigenvalues of an operation, which are roots of unity


@dataclass(frozen=True, eq=False)
class OrderPattern:
    """A sum of waves, Σ fields[wave, axis, m] exp(i q·X) c†(X, a) c(X + R, b) + h.c., or c† c† for pairs.

    A magnet of an SU(2) model has three axes, the directions of spin. Every other state has one.
    """

    form: str  # how the waves combine, in words
    momenta: NDArray  # (waves, d), reduced
    fields: NDArray  # (waves, axes, bonds)

    def normalised(self) -> "OrderPattern":
        return replace(self, fields=self.fields / np.linalg.norm(self.fields))


def period_of(q: NDArray) -> int | None:
    """After how many cells a wave repeats; None if it is incommensurate."""
    return next((n for n in range(1, LONGEST_PERIOD + 1) if is_reciprocal(n * q)), None)


def single_q_states(instability: Instability) -> list[OrderPattern]:
    """The candidates that use only the instability's own momentum."""
    members = _symmetric_members(instability)
    if instability.pairing:
        return _pair_states(instability, members)
    if instability.standing and not _free_spin(instability):
        # The Hermitian part of any other member points in no particular direction.
        members = [member for member in members if _is_real(instability, member)] or members
    forms: list[tuple[str, NDArray]] = []
    for member in members:
        if instability.standing:
            forms += _standing_waves(instability, member)
        else:
            forms += _running_waves(instability, member)
    return [_pattern(form, [instability.q], [fields]) for form, fields in forms]


def multiple_q_states(instability: Instability) -> list[OrderPattern]:
    """Equal waves on all two or three arms of the star, where each is its own opposite, as M points are."""
    arms = star_arms(instability)
    if instability.pairing or not instability.standing or len(arms) not in _MULTIPLE:
        return []
    momenta = [instability.basis.operations[index].momentum(instability.q) for index in arms]
    name, states = _MULTIPLE[len(arms)], []
    for member in _symmetric_members(instability):
        waves = np.array([instability.actions[index] @ _hermitian(instability, member) for index in arms])
        if _free_spin(instability):
            axes = np.eye(3)[: len(arms), :, None]
            across = "coplanar" if len(arms) == 2 else "noncoplanar"
            states.append(_pattern(f"{name}, collinear", momenta, [_along_z(wave) for wave in waves]))
            states.append(_pattern(f"{name}, {across}", momenta, axes * waves[:, None]))
        else:
            # A translation turns two of three waves over, so only the product of their signs matters.
            signs = (1, -1) if len(arms) == 3 else (1,)
            states += [_pattern(name, momenta, sign * waves[:, None]) for sign in signs]
    return states


def star_arms(instability: Instability) -> list[int]:
    """The first operation that leads to each momentum of the star of q."""
    arms: dict[int, NDArray] = {}
    for index, operation in enumerate(instability.basis.operations):
        image = operation.momentum(instability.q)
        if not any(is_reciprocal(image - other) for other in arms.values()):
            arms[index] = image
    return list(arms)


def is_singled_out(instability: Instability) -> bool:
    """Whether the point group tells any combination of the leading eigenvectors from the others."""
    return bool(_fixed_members(instability))


def _symmetric_members(instability: Instability) -> list[NDArray]:
    """Those that a symmetry fixes, or any one if there are none."""
    return _fixed_members(instability) or [in_phase(instability.space[0])]


def _fixed_members(instability: Instability) -> list[NDArray]:
    """The fields that are the only eigenvector of an operation with their eigenvalue; one of each orbit."""
    space, members = instability.space, list[NDArray]()
    if len(space) == 1:
        return [in_phase(space[0])]
    for action in instability.little_group:
        values, vectors = np.linalg.eig(space.conj() @ (action @ space.T))
        alone = (abs(values[:, None] - values) < _DISTINCT).sum(axis=1) == 1
        for member in vectors.T[alone] @ space:
            images = np.array([each @ member for each in instability.little_group])
            if all(abs(images.conj() @ known).max() < _SAME for known in members):
                members.append(in_phase(member))
    return members


def _pair_states(instability: Instability, members: list[NDArray]) -> list[OrderPattern]:
    q, reversal = instability.q, instability.reversal
    if len(instability.space) == 1 or q.any() or reversal is None:
        return [_pattern("single-q" if q.any() else "uniform", [q], [each[None]]) for each in members]
    images = time_reversed(instability.basis, reversal, np.array(members), pairing=True)
    patterns = []
    for member, image in zip(members, images):
        keeps_reversal = abs(np.vdot(member, image)) > _SAME
        patterns.append(_pattern("real" if keeps_reversal else "chiral", [q], [member[None]]))
    if all(pattern.form == "chiral" for pattern in patterns):  # no mirror fixes a direction
        patterns.append(_pattern("real", [q], [(members[0] + images[0])[None]]))
    return patterns


def _standing_waves(instability: Instability, member: NDArray) -> list[tuple[str, NDArray]]:
    """Each axis of such a wave is Hermitian by itself."""
    form, real = "single-q" if instability.q.any() else "uniform", _hermitian(instability, member)
    if not _free_spin(instability):
        # At q = 0 no translation changes the sign, and charge is not turned over by time reversal either.
        signs = (1, -1) if instability.kind == "CDW" and not instability.q.any() else (1,)
        return [(form, sign * real[None]) for sign in signs]
    if _is_real(instability, member):
        return [(f"{form}, collinear", _along_z(real))]
    conjugate = adjoint(instability.basis.bonds, instability.q, member)
    return [(f"{form}, coplanar", np.array([member + conjugate, 1j * (conjugate - member), 0 * member]))]


def _running_waves(instability: Instability, member: NDArray) -> list[tuple[str, NDArray]]:
    """A commensurate wave has its crest or its node on a site, or halfway between two."""
    period = period_of(instability.q)
    # From site to site the phase moves by 2π / period. Crests and nodes are quarters of that apart.
    phases = np.exp(0.5j * np.pi * np.arange(4) / period) if period else np.ones(1)
    if not _free_spin(instability):
        return [("single-q", phase * member[None]) for phase in phases]
    collinear = [("single-q, collinear", _along_z(phase * member)) for phase in phases[:3]]
    return [*collinear, ("single-q, coplanar", np.array([member, -1j * member, 0 * member]))]


def _is_real(instability: Instability, member: NDArray) -> bool:
    """Whether a phase makes a standing wave Hermitian."""
    return abs(np.vdot(member, adjoint(instability.basis.bonds, instability.q, member))) > _SAME


def _hermitian(instability: Instability, member: NDArray) -> NDArray:
    """The largest Hermitian part that a phase can give a standing wave."""
    conjugate = adjoint(instability.basis.bonds, instability.q, member)
    phase = np.exp(0.5j * np.angle(np.vdot(member, conjugate).round(9)))
    return phase * member + conjugate / phase


def _free_spin(instability: Instability) -> bool:
    """Whether the order is a magnet whose moments may point in any direction."""
    return instability.kind == "SDW" and not instability.basis.model.spinful


def _along_z(field: NDArray) -> NDArray:
    return np.array([0 * field, 0 * field, field])


def _pattern(form: str, momenta: list[NDArray], fields: list[NDArray] | NDArray) -> OrderPattern:
    return OrderPattern(form, np.array(momenta), np.array(fields, dtype=complex)).normalised()
