"""The coarse meshes that `mesh: auto` tries, and TUFRG on one of them."""

import numpy as np

from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.flow import Flow
from frgcore.config.method import Tufrg
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import short_basis
from frgcore.parallel import world
from frgcore.solvers.coarse.loops import NearGreen, SmoothedLoops
from frgcore.solvers.interaction import reach_in_cells
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.velocities import speeds, symmetric_sides, velocity_tensor
from frgcore.solvers.tufrg.solver import ChannelSolver

# By dimension: each mesh's side along the fastest axis, and what the other sides divide by.
_SIDES = {1: (48, 96, 192, 384, 768), 2: (12, 18, 24, 36, 48, 72), 3: (6, 8, 12, 16, 24)}
_MULTIPLE = {1: 6, 2: 6, 3: 2}
_BONDS_PER_SIDE = 4  # two bonds end to end must fit into half the torus
_MOST_ELEMENTS = 5e6  # points × bonds², for any mesh after the second


def coarse_meshes(model: Model, propagator: BarePropagator, bonds: Bonds) -> list[Mesh]:
    """Ever finer meshes, at least two, that hold the bonds and the bare interaction."""
    # Along skewed lattice vectors the same distance spans more cells than along short ones.
    d, to_short = model.dimension, np.linalg.inv(short_basis(model.lattice))
    fastest = np.sqrt((to_short.T @ velocity_tensor(propagator) @ to_short).diagonal().max())
    sides, shares = _SIDES[d], speeds(propagator) / fastest
    least = np.maximum(_BONDS_PER_SIDE * bonds.reach, 2 * reach_in_cells(model) + 1)
    # A side that the bonds have raised must grow too, or the comparison of two meshes would not test it.
    first = np.maximum(sides[0] * shares, least)
    wanted = [np.ceil(first * side / sides[0] / _MULTIPLE[d] - 1e-6) * _MULTIPLE[d] for side in sides]
    meshes = [Mesh(symmetric_sides(model.lattice, each)) for each in wanted]
    return meshes[:2] + [mesh for mesh in meshes[2:] if mesh.size * len(bonds) ** 2 <= _MOST_ELEMENTS]


class CoarseSolver(ChannelSolver):
    """With the smoothed loops of `green`, which must reach as far as this mesh needs."""

    def __init__(
        self, model: Model, green: NearGreen, method: Tufrg, flow: Flow, mesh: Mesh, bonds: Bonds
    ) -> None:
        group = Group.of(model, mesh, method.symmetry).keeping(bonds)
        loops = SmoothedLoops(green, bonds, group, world().share(len(group.irreducible)))
        super().__init__(model, group, method.channels, flow, loops, resolution=loops)
