"""What `mesh: auto` does differently with given bonds and with automatic ones, tier by tier."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from frgcore.config.method import ACCURACY
from frgcore.flow.coarse import CoarseFlow
from frgcore.flow.journal import Journal
from frgcore.flow.trust import Outcome, Trust
from frgcore.solvers.riders.contest import Contest
from frgcore.solvers.search.search import Peak

Kind = TypeVar("Kind", bound=Contest)

# By the largest part of the error, where further tiers would not lower it.
_CAUSES = {
    "integration": "Most of the error is the integration's: lower flow.tolerance",
    "crosstalk": "Most of the error comes from the end of the coarse flow, and no setting lowers it",
}


class Refinement(ABC, Generic[Kind]):
    """`outcomes` are those of all tiers so far. `coarse`, `contest` and `outcome` belong to the last."""

    def __init__(self, journal: Journal) -> None:
        self.journal, self.problem, self.policy = journal, journal.problem, journal.problem.policy
        self.tiers, self.accuracy = journal.flows.tiers, journal.problem.method.accuracy or ACCURACY

    @abstractmethod
    def contest(self, coarse: CoarseFlow) -> Kind:
        """Among the journal's peaks."""

    @abstractmethod
    def starts_new_search(self, coarse: CoarseFlow, contest: Kind, outcome: Outcome) -> bool:
        """It does if the last one ended far from this outcome, with peaks whose place matters."""

    @abstractmethod
    def on_coarser(self, coarser: CoarseFlow, contest: Kind, outcome: Outcome) -> Outcome:
        """That of the same peaks on a tier that is too coarse to search on."""

    @abstractmethod
    def with_evidence(self, coarse: CoarseFlow, contest: Kind, outcome: Outcome) -> Outcome:
        """With all by which tiers are compared."""

    @abstractmethod
    def rivals(self, contest: Kind, outcome: Outcome) -> list[Peak]:
        """The peaks for the next tier."""

    @abstractmethod
    def has_converged(self, contest: Kind, outcomes: list[Outcome]) -> bool: ...

    @abstractmethod
    def disagreeing(self, outcomes: list[Outcome]) -> Outcome | None:
        """The last but one, if it is a reason to doubt the last."""

    @abstractmethod
    def trust(self, coarse: CoarseFlow, contest: Kind, outcomes: list[Outcome]) -> Trust:
        """The errors, and whether the verdict is contested."""

    def shortfall(self, trust: Trust) -> str:
        """What has kept the error of Λc above the accuracy; empty if it is not."""
        if not trust.scale_error > self.accuracy:
            return ""
        largest = max(trust.errors, key=trust.errors.__getitem__)
        return f"{self.missed}. {_CAUSES.get(largest, self.tiers.limit)}."

    @property
    def missed(self) -> str:
        return f"method.accuracy: {100 * self.accuracy:g}% was not reached"
