"""Seeded landscapes in closed form, on the square lattice, with peaks that are hard to find.

Each band is a ladder, X = 1 / (1 − χ(q, Λ)), in units of its bare interaction. Its χ is a sum of bumps, which
stop growing, and of logarithms, whose width is Λ / v. The last amplitude is set so that it diverges at a
random Λc.
"""

from functools import cache
from math import log
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize

from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.basis.pinned import pinned_momenta
from frgcore.config.point import parse_model
from frgcore.model.build import build_model
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.velocities import neighbour_steps
from frgcore.solvers.search.landscape import FirstMesh, Growth, Heights, Survey, Terrain
from frgcore.solvers.search.search import Goal, Search

GOAL = Goal(threshold=16.0, start=50.0, end=1e-4)
VELOCITY = 2 * np.pi * np.sqrt(2)  # of the lattice whose mesh the search is given, per reciprocal vector
M = np.array([0.5, 0.5])


@cache
def first_mesh():
    model, mesh = build_model(parse_model({"name": "hubbard"})), Mesh((18, 18))
    steps, spacing = neighbour_steps(BarePropagator(model), mesh)
    return FirstMesh(Group.of(model, mesh), steps, spacing, pinned_momenta(model.lattice))


def energies(q, centre):
    """v |q − c| / 2, which cuts a loop off as Λ does, for each arm c of a star: (momenta, arms)."""
    arms = np.unique(centre @ first_mesh().group.on_points % 1, axis=0)
    return VELOCITY / 2 * np.linalg.norm(np.sin(np.pi * (q[:, None] - arms)) / np.pi, axis=2)


def logarithm(centre, faster=1.0, onset=4.0, of_arms=np.max):
    """It grows by the same amount in each octave below `onset`."""

    def chi(q, scale):
        return of_arms(np.log1p(onset**2 / (scale**2 + (faster * energies(q, centre)) ** 2)), axis=1)

    return chi


def bump(centre, height, width):
    """It stops growing at Λ ≈ `width`."""
    return lambda q, scale: height / np.sqrt(1 + (scale**2 + energies(q, centre).min(axis=1) ** 2) / width**2)


def ring(radius, height):
    """Around M, with the square-root cusp of 2k_F."""
    return lambda q, scale: height / (1 + np.hypot(scale, energies(q, M)[:, 0] - radius) ** 0.5 / 4)


class Case(NamedTuple):
    bands: list  # χ(q, Λ) of each kind of site
    scale: float  # Λc
    q: np.ndarray  # where the last band diverges there


def ordering(rng, background, peak, near, others=(), scales=(0.004, 0.04)):
    """With so much of `peak` that the sum first reaches the threshold at a random scale, close to `near`."""
    scale, needed = float(np.exp(rng.uniform(*np.log(scales)))), 1 - 1 / GOAL.threshold

    def amplitude(q):
        return (needed - background(q, scale)) / peak(q, scale)

    box = near + 0.03 * (np.indices((61, 61)).reshape(2, -1).T / 30 - 1)
    first = box[amplitude(box).argmin()]
    options = {"initial_simplex": first + 1e-3 * np.eye(3, 2), "xatol": 1e-6, "fatol": 1e-9}
    best = minimize(lambda q: amplitude(q[None])[0], first, method="Nelder-Mead", options=options)
    return Case([*others, lambda q, low: background(q, low) + best.fun * peak(q, low)], scale, best.x)


def anywhere(rng):
    """Away from M and from the mirror lines."""
    x = rng.uniform(0.2, 0.36)
    return np.array([x, rng.uniform(0.07, x - 0.1)])


def narrow(rng):
    """Of a band that is faster than the grid allows for, while a broad bump elsewhere is higher."""
    centre = anywhere(rng)
    rival = bump(M, rng.uniform(0.6, 0.75), rng.uniform(0.8, 1.5))
    return ordering(rng, rival, logarithm(centre, rng.uniform(1, 2), onset=2.0), centre)


def split(rng, of_arms=np.max):
    """One peak at M, until Λ is so low that it falls into four: along the axes, or along the diagonals."""
    centre = M - rng.uniform(0.006, 0.05) * np.array([1, rng.integers(2)])
    return ordering(rng, bump(M, rng.uniform(0.1, 0.4), 4.0), logarithm(centre, of_arms=of_arms), centre)


def split_thinly(rng):
    """Each arm keeps a quarter of the growth, and rises above M only octaves after growth there has ended."""
    return split(rng, np.mean)


def late(rng, onsets=(0.08, 0.12)):
    """At a pinned momentum low on the slope of a bump. It sets in only below the scale of the first grid."""
    centre = np.array([0.5, rng.choice([0, 0.5])])
    slope = bump(np.zeros(2), rng.uniform(0.8, 0.88), rng.uniform(3, 6))
    return ordering(rng, slope, logarithm(centre, onset=rng.uniform(*onsets)), centre, scales=(0.001, 0.004))


def very_late(rng):
    """On the first grid its growth is hardly that of the bump."""
    return late(rng, onsets=(0.03, 0.08))


def hidden(rng):
    """Below the eigenvalue of another band, which comes close to the threshold and stays there."""
    centre = anywhere(rng)
    cover = bump(anywhere(rng), rng.uniform(0.88, 0.925), rng.uniform(6, 10))
    return ordering(rng, bump(M, 0.2, 10.0), logarithm(centre), centre, others=[cover])


def on_a_ridge(rng):
    """A shoulder of a ridge whose top lies elsewhere until the last octaves."""
    radius, angle = rng.uniform(0.12, 0.25), rng.uniform(0.15, np.pi / 4 - 0.15)
    centre, top = (M - radius * np.array([np.cos(each), np.sin(each)]) for each in (angle, 0))
    ridge, tilt = ring(energies(centre[None], M).item(), rng.uniform(0.8, 0.85)), bump(top, 0.03, 1.0)
    peak = logarithm(centre, onset=rng.uniform(0.15, 0.4))
    return ordering(rng, lambda q, scale: ridge(q, scale) + tilt(q, scale), peak, centre)


KINDS = {each.__name__: each for each in (narrow, split, late, hidden, on_a_ridge, split_thinly, very_late)}


@cache
def case(kind, seed):
    return KINDS[kind](np.random.default_rng(seed))


def crossing(bands, q, scale, limit):
    """The Λ above `scale` at which the first X reaches the limit, if there is one."""

    def excess(at):
        return max(chi(q, at).max() for chi in bands) - (1 - 1 / limit)

    return brentq(excess, scale, GOAL.start, rtol=1e-10) if excess(scale) > 0 else None


def survey(bands, q, scale, limit):
    crossed = crossing(bands, q, scale, limit)
    scale = crossed or scale
    heights = np.array([1 / (1 - chi(q, scale)) for chi in bands])  # (band, q)

    @cache
    def growths():
        """(band, octave, q)"""
        h = 1e-4
        slopes = [[chi(q, at / (1 + h)) - chi(q, at) for at in scale * np.array([1, 2, 4])] for chi in bands]
        return log(2) * heights[:, None] * np.array(slopes) / h

    top, kinds = heights.max(axis=0), len(bands) if len(bands) > 1 else 0
    return Survey(
        scale,
        crossed is not None,
        strength=top,
        largest=top,
        loudness=top,
        on_kinds=heights[:kinds].T,
        growth=lambda row: Growth(*growths()[:, :, row].max(axis=0)),
        growth_on_kinds=lambda: growths()[:kinds].max(axis=(1, 2)),
    )


class Found(NamedTuple):
    scale: float  # 0 if nothing diverges
    q: tuple
    visits: int  # momenta that were asked for


def searched(bands, policy):
    first, visits = first_mesh(), []

    def landscape(q, scale, limit):
        visits.append(len(q))
        return survey(bands, q, scale, limit)

    search = Search([Terrain(landscape, is_even=True)], first, GOAL, policy)
    # A coarse flow averages over the cells of its mesh, so its peaks get no sharper than this.
    seen = survey(bands, first.group.mesh.momenta[first.group.irreducible], first.spacing / 3, GOAL.threshold)
    state = search.seeds([Heights(seen.strength, seen.loudness, seen.on_kinds)])
    while not search.is_done(state):
        search.step(state)
    scales = {
        peak.q: crossing(bands, np.array([peak.q]), max(peak.last_scale, GOAL.end), GOAL.threshold) or 0.0
        for peak in state.contenders(policy)
    }
    q = max(scales, key=scales.get)
    return Found(scales[q], q, sum(visits))


def is_found(kind, seed, policy):
    """Whether the search gives Λc within 0.2%."""
    true = case(kind, seed)
    return abs(searched(true.bands, policy).scale / true.scale - 1) < 2e-3
