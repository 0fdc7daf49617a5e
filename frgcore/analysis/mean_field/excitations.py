"""The largest and the smallest gap of an ordered state, and its nodes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from frgcore.analysis.mean_field.hamiltonian import Hoppings
from frgcore.basis.fermi_surface import FermiSurface, crossings_near
from frgcore.basis.mesh import Mesh
from frgcore.model.bands.spectrum import zone_shape
from frgcore.model.model import Model

GAPPED, NODAL, METALLIC = "gapped", "nodal", "metallic"

_MESH_SHARE, _STEPS = 0.1, 8  # of the Fermi surface's mesh, and towards its exact crossings
_AT_MU = 1e-9  # of the bandwidth
_ZOOMS, _SHRINKING = 12, 3  # ever smaller meshes around the largest gap, and the factor between them
_SEARCHES, _APART = 24, 0.04  # for minima, from momenta this far from each other in the state's zone
_PROMISING = 0.3  # of the largest gap: a search that starts higher, and is not the first, finds no node
_NODE = 1e-3  # of the largest gap
_SAME_NODE = 1e-3  # in reduced momenta
_FIRST_SIMPLEX = 10  # a search starts with steps this many times below gap / bandwidth
_ACCURACY = 1e-3 * _NODE  # of the energy at which it ends, in units of the gap
_MOST_EVALUATIONS = 3000


class Excitations(NamedTuple):
    spectrum: str  # GAPPED, NODAL, or METALLIC if the quasiparticles have a Fermi surface
    minimum: float
    nodes: NDArray  # (nodes, d), reduced. Of a line of nodes, some of its points


def largest_gap(model: Model, ordered: Hoppings) -> float:
    """The largest, over the Fermi surface, of the lowest energy.

    Without a Fermi surface, it is taken where the bands come nearest to μ.
    """
    if not model.dimension:
        return float(ordered.lowest(np.empty((1, 0)))[0])
    surface, mesh = FermiSurface.of(model, _MESH_SHARE, _STEPS), Mesh(zone_shape(model, _MESH_SHARE))
    energies = model.energies(mesh.momenta)
    distances, noise = abs(energies).min(axis=1), _AT_MU * np.ptp(energies)
    # A band can also touch μ without crossing it, at a point or along a line of symmetry.
    k = mesh.momenta[distances <= noise]
    if not (len(surface) or len(k)):
        starts = mesh.momenta[distances <= distances.min() + noise][:_SEARCHES]
        step, scale = 1 / mesh.extent.max(), distances.min()
        k = np.array([_descend(model.energies, start, step, scale)[0] for start in starts])
    at_points = float(ordered.lowest(k).max()) if len(k) else 0.0
    if not len(surface):
        return at_points
    return max(at_points, _largest_on(surface, model, ordered))


def _largest_on(surface: FermiSurface, model: Model, ordered: Hoppings) -> float:
    gaps = ordered.lowest(surface.k)
    k, band, gap = surface.k[gaps.argmax()], surface.band[gaps.argmax()], gaps.max()
    # A density wave's gap has a cusp at its hot spots, which may be far narrower than the mesh.
    for zoom in range(_ZOOMS):
        near = crossings_near(model, k, band, 2 / surface.mesh.extent / _SHRINKING**zoom, _STEPS)
        if not len(near):
            continue
        gaps = ordered.lowest(near)
        if gaps.max() > gap:
            k, gap = near[gaps.argmax()], gaps.max()
    return float(gap)


def excitations(ordered: Hoppings, zone: NDArray, k: NDArray, gap: float) -> Excitations:
    """`k` are momenta of the state's `zone` that are dense where the energy is low."""
    d, energies = len(zone), ordered.energies(k)
    no_nodes, gaps = np.empty((0, d)), abs(energies).min(axis=1)
    if not d:
        return Excitations(GAPPED, gap, no_nodes)
    noise = _NODE * gap
    crosses_zero = (energies.min(axis=0) < -noise) & (energies.max(axis=0) > noise)
    if crosses_zero.any():
        return Excitations(METALLIC, 0.0, no_nodes)

    def distances(first: NDArray, second: NDArray) -> NDArray:
        steps = (first - second) @ np.linalg.inv(zone)
        return abs(steps - np.rint(steps)).max(axis=-1)

    minimum, nodes = float(gaps.min()), list[NDArray]()
    for search in range(_SEARCHES):
        start = gaps.argmin()
        if search > 0 and gaps[start] > _PROMISING * gap:
            break
        place, value = _descend(ordered.energies, k[start], gap / np.ptp(energies) / _FIRST_SIMPLEX, gap)
        minimum = min(minimum, value)
        if value <= noise and all(distances(place, node) > _SAME_NODE for node in nodes):
            nodes.append(place)
        gaps = np.where(distances(k, k[start]) < _APART, np.inf, gaps)
    if nodes:
        return Excitations(NODAL, 0.0, np.array(nodes) - np.rint(nodes))
    return Excitations(GAPPED, minimum, no_nodes)


def _descend(
    energies: Callable[[NDArray], NDArray], start: NDArray, step: float, scale: float
) -> tuple[NDArray, float]:
    """The nearest minimum of the lowest energy, to a small share of `scale`. It may be the tip of a cone."""
    simplex = start + step * np.eye(len(start) + 1, len(start))
    options = {
        "initial_simplex": simplex,
        "xatol": np.inf,
        "fatol": _ACCURACY * scale,
        "maxfev": _MOST_EVALUATIONS,
    }
    found = minimize(lambda k: abs(energies(k[None])).min(), start, method="Nelder-Mead", options=options)
    return found.x, float(found.fun)
