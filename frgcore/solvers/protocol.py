"""What the flow asks of a solver, and what the analysis asks of a vertex."""

from typing import ClassVar, Literal, Protocol, Self

from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh
from frgcore.model.model import Model
from frgcore.parallel import Rows
from frgcore.solvers.peaks import Peaks
from frgcore.solvers.propagators.resolution import LoopResolution

Channel = Literal["P", "C", "D"]
CHANNEL_NAMES: tuple[Channel, ...] = ("P", "C", "D")


class Vertex(Protocol):
    """The interaction at the end of a flow, in orbital space."""

    kind: ClassVar[str]  # names the layout in a stored file
    apart: ClassVar[bool]  # whether it holds the three channels, or only their sum

    @property
    def peaks(self) -> Peaks | None:
        """The channels at momenta off the mesh, if the flow followed any."""

    @property
    def kept_bands(self) -> float:
        """The share of the model's bands in which it flowed."""

    @property
    def stride(self) -> int:
        """It resolves the transfer momenta on every n-th point of its mesh."""

    @property
    def mesh(self) -> Mesh: ...

    @property
    def rows(self) -> Rows:
        """The solver's state."""

    def __call__(self, k1: NDArray, k2: NDArray, k3: NDArray) -> NDArray:
        """V(k1, k2, k3) for flat mesh indices of equal shape, (..., n, n, n, n)."""

    @property
    def bonds(self) -> Bonds:
        """The basis of `channel` and `projected`."""

    def projected(self, name: Channel, q: NDArray) -> NDArray:
        """The whole vertex between two bonds of a channel, at flat transfer momenta: (len(q), M, M)."""

    def channel(self, name: Channel, q: NDArray) -> NDArray:
        """The channel's own part Φ(q) where the solver keeps the three apart, else `projected`."""

    def layout(self) -> dict[str, NDArray]:
        """The small arrays that, with the model and `rows`, rebuild this vertex."""


class StoredVertex(Vertex, Protocol):
    """One that a file holds as it is."""

    @classmethod
    def restore(cls, model: Model, layout: dict[str, NDArray], rows: Rows) -> Self: ...


class Solver(Protocol):
    """dV/dΛ on a state array whose first axis is spread over the MPI ranks.

    It is built from a model, a propagator, a method and a flow. The model gives the interaction, the sites
    and the symmetry; the bands come from the propagator alone.
    """

    warnings: list[str]

    @property
    def resolution(self) -> LoopResolution: ...

    def initial(self) -> Rows:
        """The bare interaction."""

    def derivative(
        self, scale: float, state: NDArray, out: NDArray, record: bool = False
    ) -> dict[str, float]:
        """Write dV/dΛ at Λ = `scale` to `out`.

        A solver that holds only the sum of the channels returns the largest rate of each, if asked to
        `record`.
        """

    def largest(self, state: NDArray) -> float:
        """The largest magnitude over all ranks, which decides divergence and the integrator's error."""

    def parts(self, state: NDArray) -> dict[str, NDArray]:
        """The state by name, to be read: the channels "P", "C" and "D", or their sum "V"; "self_energy"."""

    def vertex(self, state: Rows) -> Vertex: ...
