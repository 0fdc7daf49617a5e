"""What a method accepts and what it will cost, known before its solver is built."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from frgcore.config.flow import CompleteFlow, Flow
from frgcore.config.method import Dynamic, Grid, NPatch, Tufrg
from frgcore.errors import InputError
from frgcore.model.model import Model
from frgcore.solvers.cost import Cost
from frgcore.solvers.propagators.bare import BarePropagator

Section = TypeVar("Section", Tufrg, Grid, NPatch, Dynamic)


class Needs(ABC, Generic[Section]):
    """Each solver has one subclass, in a `needs.py` beside it."""

    def __init__(self, model: Model, method: Section) -> None:
        self.model, self.propagator = model, BarePropagator(model)
        self.method: Section = method

    @abstractmethod
    def check(self, flow: Flow) -> None:
        """Raises InputError, with the key and the fix, if the solver cannot run this flow."""

    @abstractmethod
    def cost(self, flow: CompleteFlow, ranks: int) -> Cost:
        """Raises InputError if the discretisation does not fit the model."""

    def require_lattice(self) -> None:
        if not self.model.dimension:
            raise InputError(
                f"method.name: a finite cluster has no momenta for {self.method.name}; use tufrg."
            )

    def require_fitting_mesh(self, alternative: str = "") -> None:
        """`alternative` is offered beside a mesh with the right number of sides."""
        d = self.model.dimension
        if len(self.method.sides) != d:
            fix = f"give {d} numbers, as in {[12] * d}{alternative}" if d else "leave it out"
            raise InputError(f"method.mesh: the model is periodic in {d} directions; {fix}.")
