"""Where a flow stands, and the bookkeeping that both integrators share."""

from dataclasses import dataclass, field

from numpy.typing import NDArray

from frgcore.parallel import Rows
from frgcore.solvers.channels import CHANNELS
from frgcore.solvers.protocol import Solver

Notes = dict[str, dict[str, NDArray]]  # named groups of arrays, the same on all ranks


@dataclass
class State:
    """All that is needed to go on: a checkpoint stores exactly this."""

    rows: Rows  # the solver's state array
    scale: float  # Λ
    step: float = 0.0  # the adaptive integrator's next step in ln Λ; 0 before the first
    history: dict[str, list[float]] = field(default_factory=dict)  # by column, with an entry for each step
    # What else a checkpoint held, such as the tape of the crosstalk.
    notes: Notes = field(default_factory=dict)
    # dV/dΛ with its rates, which an interrupted integration leaves to the next. No checkpoint needs them.
    derivative: tuple[NDArray, dict[str, float]] | None = None
    news: str = ""  # the line that tells its progress, for a flow that has no Λ

    @property
    def steps(self) -> int:
        return len(next(iter(self.history.values()), ()))

    @property
    def where(self) -> str:
        """For a message. The dynamic solver has no Λ, and its `scale` is the temperature."""
        return f"{'T' if 'coupling' in self.history else 'Λ'} = {self.scale:.6g}"

    def record(self, solver: Solver, largest: float, loop_scale: float, changes: dict[str, float]) -> None:
        """Add a step to the history. `largest` is max|V|, and `loop_scale` the Λ of the step's last loop.

        Channels that a solver does not keep apart are tracked by their summed `changes`.
        """
        resolution, parts = solver.resolution, solver.parts(self.rows.local)
        row = {"scale": self.scale, "vertex_max": largest}
        row |= {"refine": resolution.refine_at(loop_scale), "loop_error": resolution.error(loop_scale)}
        row |= {f"{name}_max": solver.largest(parts[name]) for name in CHANNELS if name in parts}
        for name, change in changes.items():
            row[f"step_{name}"] = change
            row[f"{name}_max"] = change + self.history.get(f"{name}_max", [0.0])[-1]
        for name, value in row.items():
            self.history.setdefault(name, []).append(float(value))

    def adopt(self, values: NDArray) -> None:
        """From now on the state is this array, which the integrator changes in place."""
        self.rows = Rows(values, self.rows.total)
