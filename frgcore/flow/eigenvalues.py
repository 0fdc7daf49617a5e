"""The history of each branch's leading eigenvalue on a fixed mesh, which shows how the orders compete.

Diagonalising at every q would slow the flow down. So it is done at q = 0, and where the branch has its
largest diagonal element, which is where a growing order lies.
"""

from math import nan

import numpy as np
from numpy.typing import NDArray

from frgcore.flow.state import State
from frgcore.parallel import world
from frgcore.solvers.riders.branches import Branch, flowing_branches
from frgcore.solvers.tufrg.solver import ChannelSolver

_TIE = 1e-9  # relative; the first of equal momenta is taken, whatever the rounding


def record_eigenvalues(solver: ChannelSolver, channels: str, state: State) -> None:
    """Complete the history's last row. Rows of an older checkpoint get NaN. Collective."""
    for branch in flowing_branches(solver.model.spin, channels):
        column = state.history.get(branch.column, [])
        lacking = state.steps - len(column)
        if lacking:
            value = _leading(solver, branch, state.rows.local, state.rows.owned)
            state.history[branch.column] = [*column, *[nan] * (lacking - 1), value]


def _leading(solver: ChannelSolver, branch: Branch, values: NDArray, owned: slice) -> float:
    """From the packed rows `values`, which are this rank's share `owned` of the irreducible momenta."""
    packing = solver.packing
    columns = packing.blocks[branch.channels[0]].columns
    (diagonal,) = np.nonzero(columns.left == columns.right)
    parts = [values[:, packing.spans[channel].start + diagonal].real for channel in branch.channels]
    largest = np.concatenate(world().gather(np.tensordot(branch.weights, parts, 1).max(axis=1)))
    best = int((largest >= largest.max() - _TIE * abs(largest).max()).argmax())
    rows = [row - owned.start for row in {0, best} if owned.start <= row < owned.stop]
    blocks = np.stack([solver.blocks(values, channel, rows) for channel in branch.channels], axis=2)
    return world().max(float(branch.strengths(blocks).max(initial=-np.inf)))
