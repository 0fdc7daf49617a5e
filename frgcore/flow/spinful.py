"""From the ending of an SU(2) flow to that of the same model written with spin."""

from dataclasses import replace

import numpy as np

from frgcore.flow.interface import Ending
from frgcore.solvers.tufrg.spinful_vertex import SpinfulVertex
from frgcore.solvers.tufrg.vertex import BondVertex


def with_spin(ending: Ending) -> Ending:
    """The vertex gets spin indices, and the history the one branch that spin and charge then form."""
    assert isinstance(ending.vertex, BondVertex)
    columns = dict(ending.columns)
    if "spin_eigenvalue" in columns:
        columns["particle_hole_eigenvalue"] = np.maximum(
            columns["spin_eigenvalue"], columns["charge_eigenvalue"]
        )
    return replace(ending, vertex=SpinfulVertex(ending.vertex), columns=columns)
