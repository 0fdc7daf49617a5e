"""The limits and the cost of the grid."""

from math import ceil

from frgcore.config.flow import CompleteFlow, Flow
from frgcore.config.method import Grid
from frgcore.solvers.cost import COMPLEX_BYTES, REAL_BYTES, Cost, Sizes, cost_on_mesh
from frgcore.solvers.grid.layout import GridLayout
from frgcore.solvers.needs import Needs

_COMPLEX_SCRATCH_SLABS = 10  # as much memory as the temporaries of one slab's products and loops take
_FLOPS_OF_MOVING = 800  # as much time as an element's way through the three channels takes


class GridNeeds(Needs[Grid]):
    def check(self, flow: Flow) -> None:
        self.require_lattice()
        self.require_fitting_mesh()

    def cost(self, flow: CompleteFlow, ranks: int) -> Cost:
        layout = GridLayout.of(self.model, self.propagator, self.method)
        mesh, slabs, width = layout.storage.mesh, len(layout.storage.irreducible), layout.width
        own_slabs, elements = ceil(slabs / ranks), width**2
        slab_bytes = elements * (REAL_BYTES if layout.real else COMPLEX_BYTES)

        batches = 4 * layout.batch(own_slabs) * slab_bytes  # C and D, and the lines that go and come
        single_slabs = _COMPLEX_SCRATCH_SLABS * COMPLEX_BYTES * elements
        unshared_loops = 4 * COMPLEX_BYTES * slabs * elements / mesh.size  # pp and ph, twice
        products = 2 if self.model.spin.antisymmetric else 3
        product_flops = (2 if layout.real else 8) * width  # for each element
        sizes = Sizes(
            mesh=mesh,
            state=own_slabs * slab_bytes,
            workspace=batches + single_slabs + unshared_loops,
            loop=2 * own_slabs * slab_bytes / mesh.size,
            step_flops=slabs * elements * (products * product_flops + _FLOPS_OF_MOVING),
            point_flops=16 * elements / mesh.size,  # a complex multiply-add for pp, and one for ph
            order=len(layout.storage),
            advice="method.mesh",
        )
        return cost_on_mesh(self.model, self.method, flow, sizes, ranks)
