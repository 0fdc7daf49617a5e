"""The limits and the cost of TUFRG on a fixed mesh or a finite cluster."""

from math import ceil

import numpy as np

from frgcore.basis.bond_symmetry import BondSymmetries
from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.flow import CompleteFlow, Flow
from frgcore.config.method import Tufrg
from frgcore.model.model import Model
from frgcore.model.symmetry.sectors import IDLE
from frgcore.solvers.cost import COMPLEX_BYTES, Cost, Sizes, bytes_of_tables, cost_on_mesh
from frgcore.solvers.needs import Needs
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.refinements import finest_points
from frgcore.solvers.tufrg.bond_choice import chosen_bonds
from frgcore.solvers.tufrg.packing import sectors_of

_TABLES_OF_COLUMN, _TABLES_OF_SHARED = 800, 200  # bytes of the index tables, the error bar's included
_FLOPS_OF_COLUMN, _FLOPS_OF_SHARED = 15_000, 400  # as much time as moving one element takes


class TufrgNeeds(Needs[Tufrg]):
    def check(self, flow: Flow) -> None:
        self.require_fitting_mesh(", or auto")

    def cost(self, flow: CompleteFlow, ranks: int) -> Cost:
        model, method, mesh = self.model, self.method, Mesh(self.method.sides)
        tables = bytes_of_tables(model, finest_points(model.orbitals, mesh, method))
        sizes = sizes_on(model, self.propagator, method, mesh, chosen_bonds(model, mesh, method), ranks)
        return cost_on_mesh(model, method, flow, sizes, ranks, tables)


def sizes_on(
    model: Model, propagator: BarePropagator, method: Tufrg, mesh: Mesh, bonds: Bonds, ranks: int
) -> Sizes:
    group = Group.of(model, mesh, method.symmetry).keeping(bonds)
    size, rows, real = len(bonds), len(group.irreducible), propagator.has_real_hoppings
    symmetries = BondSymmetries.of(model, bonds, group, pairing=False)
    local, sectors = symmetries.keeping_momenta(), sectors_of(model, bonds, symmetries)
    shares = np.bincount(sectors[sectors != IDLE]) / size  # of the bonds, in each sector
    columns = size**2 / len(local)  # independent at one q
    state = ceil(rows / ranks) * 3 * columns * COMPLEX_BYTES
    pairs = len(set(zip(bonds.start.tolist(), bonds.end.tolist())))
    keys = min(size**2, pairs**2 * Mesh(tuple(4 * bonds.reach + 1)).size) / 2  # distinct loop elements
    padding = Mesh(tuple(mesh.extent + 4 * bonds.reach)).size / mesh.size
    shared = 6 * size * (size / model.orbitals) ** 2 / len(local)  # elements that two channels have
    vertex = ceil(rows / ranks) * 4 * size**2 * COMPLEX_BYTES  # as whole matrices, at the end
    workspace = vertex + 3 * state * ranks + _TABLES_OF_COLUMN * size**2 + _TABLES_OF_SHARED * shared
    workspace += 2 * keys * mesh.size * COMPLEX_BYTES * (1 + padding)
    product_flops = 3 * size**3 * (shares**3).sum() * (1 if local.antiunitary.any() else 4)
    moving_flops = rows * _FLOPS_OF_COLUMN * columns + _FLOPS_OF_SHARED * shared / len(group)
    return Sizes(
        mesh=mesh,
        state=state,
        workspace=workspace,
        loop=state,
        step_flops=rows * product_flops + (shares**2).sum() * moving_flops,
        point_flops=(shares**2).sum() * keys * (10 if real else 24),
        order=len(group),
        advice="method.bond_length or " + ("method.mesh" if mesh.shape else "the cluster's size"),
    )
