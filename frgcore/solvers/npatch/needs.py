"""The limits and the cost of N-patch flows."""

from math import ceil

from frgcore.config.flow import CompleteFlow, Flow
from frgcore.config.method import NPatch
from frgcore.errors import InputError
from frgcore.solvers.cost import COMPLEX_BYTES, REAL_BYTES, Cost, Sizes, cost_on_mesh
from frgcore.solvers.needs import Needs
from frgcore.solvers.npatch.patches import Patching

_FLOPS_OF_READING = 1500  # as much time as gathering one element of the vertex takes
_TABLE_BYTES, _TRANSFORM_BYTES = 100, 150  # for each element of the state, and of the patches' transforms
_FLOPS_OF_FFT, _FLOPS_OF_PRODUCT = 500, 150  # for each element of a patch's line, and of its loop


class PatchNeeds(Needs[NPatch]):
    def check(self, flow: Flow) -> None:
        self.require_lattice()
        if not self.method.whole_mesh and self.model.dimension != 2:
            raise InputError(
                f"method.name: npatch finds Fermi-surface patches in two dimensions, and this model has "
                f"{self.model.dimension}. Use tufrg or grid, or patches: all with a mesh."
            )
        if self.method.mesh:
            self.require_fitting_mesh()

    def cost(self, flow: CompleteFlow, ranks: int) -> Cost:
        model, n = self.model, self.model.orbitals
        patching = Patching.of(model, self.propagator, self.method)
        patches, item = patching.patches, REAL_BYTES if patching.real else COMPLEX_BYTES
        size, rows = len(patches), len(patches.irreducible)
        row_elements, own_rows = size**2 * n**4, ceil(rows / ranks)
        row_bytes = row_elements * item
        phases = min(model.sites**2 - model.sites + 1, n * n)  # distinct offsets between two orbitals
        diagrams = 2 if model.spin.antisymmetric else 4
        unfolded = (2 * size + 3 * rows) * row_bytes  # two whole vertices, and three at irreducible patches
        tables = _TABLE_BYTES * own_rows * row_elements + _TRANSFORM_BYTES * rows * n**4 * patches.mesh.size
        flops_of_sum = 6 * size * n * n * item / REAL_BYTES  # over the loop's patch and orbitals
        sizes = Sizes(
            mesh=patches.mesh,
            state=own_rows * row_bytes,
            workspace=unfolded + tables,
            loop=2 * own_rows * row_bytes,
            step_flops=rows * row_elements * diagrams * (flops_of_sum + _FLOPS_OF_READING),
            point_flops=rows * (_FLOPS_OF_FFT * phases * n * n + _FLOPS_OF_PRODUCT * n**4),
            order=1,
            advice="method.patches",
        )
        return cost_on_mesh(model, self.method, flow, sizes, ranks)
