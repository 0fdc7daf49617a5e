"""TUFRG on one of the coarse meshes of `mesh: auto`."""

from frgcore.basis.group import Group
from frgcore.config.flow import Flow
from frgcore.config.method import Tufrg
from frgcore.model.model import Model
from frgcore.parallel import world
from frgcore.solvers.coarse.loops import NearGreen, SmoothedLoops
from frgcore.solvers.coarse.tiers import Tier
from frgcore.solvers.tufrg.solver import ChannelSolver


class CoarseSolver(ChannelSolver):
    """With the smoothed loops of `green`, which must reach as far as this tier needs."""

    def __init__(self, model: Model, green: NearGreen, method: Tufrg, flow: Flow, tier: Tier) -> None:
        group = Group.of(model, tier.mesh, method.symmetry).keeping(tier.bonds)
        loops = SmoothedLoops(green, tier.bonds, group, world().share(len(group.irreducible)))
        super().__init__(model, group, method.channels, flow, loops, resolution=loops)
