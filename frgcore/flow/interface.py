"""What every kind of flow is given, and what it ends with."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from numpy.typing import NDArray

from frgcore.config.flow import CompleteFlow
from frgcore.config.method import Method
from frgcore.errors import TruncationWarning
from frgcore.flow.state import Notes, State
from frgcore.flow.trust import Trust
from frgcore.model.model import Model
from frgcore.parallel import world
from frgcore.solvers.policy import Policy
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.protocol import Vertex

Section = TypeVar("Section", bound=Method)

# Takes a flow's state, the rest of a checkpoint if one is due, and counters that tell its progress.
Pause = Callable[[State, Callable[[], Notes], tuple[int, ...]], None]


@dataclass(frozen=True, eq=False)
class Problem(Generic[Section]):
    """The interaction is that of the `model`, and the bands are those of the `propagator`."""

    model: Model
    propagator: BarePropagator
    method: Section
    flow: CompleteFlow
    policy: Policy


@dataclass(frozen=True, eq=False)
class Ending:
    """What the flow itself gives of a `Result`."""

    vertex: Vertex
    columns: dict[str, NDArray]
    status: str
    critical_scale: float
    final_scale: float
    resolved_scale: float
    warnings: list[str]
    trust: Trust = field(default_factory=Trust)
    one_particle: dict[str, NDArray] = field(default_factory=dict)
    bands: Model | None = None  # the problem's model as a self-energy on the lattice has left it


# A kind of flow starts from the bare vertex, or from the state of a checkpoint. It pauses often. Collective.
FlowKind = Callable[[Problem, Pause, State | None], Ending]


def warn_of(messages: list[str]) -> None:
    """For a `FlowKind` to call: the warnings point at the caller of `frgcore.run`."""
    if world().rank == 0:
        for message in messages:
            warnings.warn(message, TruncationWarning, stacklevel=5)
