"""How far a flow can be trusted: the error of its Λc, and the doubts that leave it unresolved.

Each part of the error is |Δ ln Λc| between the flow and a variant of it. The parts add in quadrature.

| Part          | The variant has                                                                   |
|---------------|-----------------------------------------------------------------------------------|
| `integration` | shorter steps. It is not run: this part follows from `flow.tolerance`             |
| `bonds`       | other bonds on the riders                                                         |
| `mesh`        | the crosstalk of a coarser mesh, and with automatic bonds of fewer                |
| `crosstalk`   | a crosstalk that stands still below the coarse flow's end, where it should drift  |
| `loops`, `q`  | exact loops; the best momentum between those of a fixed mesh                      |
| `self-energy` | a Σ that flows, where `mesh: auto` takes the final bands throughout               |
| `steps`       | adaptive steps in place of Euler's                                                |

A variant is followed only so far down. If it has not diverged there, its part is infinite: there is no bound.
A part that cannot be estimated is NaN. Neither covers what one loop leaves out.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from math import expm1, hypot, inf, isinf, isnan, log, nan, sqrt
from typing import TYPE_CHECKING, Any, Literal

from frgcore.basis.mesh import Mesh
from frgcore.config.flow import DEFAULT_TOLERANCE, CompleteFlow
from frgcore.solvers.policy import Policy

if TYPE_CHECKING:  # opening a stored flow needs no riders
    from frgcore.solvers.riders.contest import Contest, Leader
    from frgcore.solvers.search.search import Peak

# Of ln Λc. The rungs and quadrature of the riders' loops do not follow the tolerance. The steps do: their
# error is given at the default one, and grows no faster than its root. See benchmarks/integration_error.py.
_ERROR_OF_RUNGS, _ERROR_OF_STEPS = 0.001, 0.002

# Riders see longer bonds in their own channel only. Those in the other channels, and still longer ones, make
# the whole shift up to about this many times larger. Pairing depends mostly on its own bonds.
# Fitted to benchmarks/error_bars.py.
_BOND_FACTOR, _BOND_FACTOR_OF_PAIRS = 4.0, 2.0

# With automatic bonds: all further tiers together, over the last shift. A pairing eigenvalue converges like
# 1/length, and lengths grow by √2, which gives 1/(√2 − 1). The factor of density waves, and the least that a
# shift is taken to be over the one before, were set on other points than benchmarks/error_bars.py tests.
_FURTHER_TIERS, _FURTHER_TIERS_OF_PAIRS, _SHRINKING = 1.5, 2.4, 0.6

_DRIFT_SHARE = 0.1  # of what the crosstalk's drift does to ln Λc counts as its error
USUAL_ORDER, SLOWEST_ORDER = (
    2,
    1,
)  # of a mesh's error in 1/side; flat pieces of Fermi surface give the slowest

_NEARLY_SYMMETRIC = 0.3  # the bar is a factor, and only a small one reads as ±
_ROUND_FROM, _HUGE = 10, 1e3  # a factor that is given without decimals, and one whose size says nothing

# The scale, if any above the given one, at which a contest diverges. It may record more of the tape first.
Crossing = Callable[["Contest", float], float | None]


class Doubt(ABC):
    """A reason not to rely on an outcome. It prints as a sentence that names the setting to change."""

    @abstractmethod
    def __str__(self) -> str: ...


@dataclass(frozen=True)
class LoopsFail(Doubt):
    """The fine mesh resolves the loops only down to `scale`."""

    scale: float
    setting: str
    has_automatic_mesh: bool  # whether the solver could do without a fine mesh

    def __str__(self) -> str:
        other = ", or use method.mesh: auto" if self.has_automatic_mesh else ""
        return f"{self.setting}: the mesh resolves only Λ ≥ {self.scale:.3g}. Raise {self.setting}{other}."


@dataclass(frozen=True)
class PeaksCutShort(Doubt):
    scale: float

    def __str__(self) -> str:
        return (
            f"flow.stop: in three dimensions peaks are followed only down to Λ = {self.scale:.3g}, and "
            "one was still growing there. Nothing is known below; raise flow.stop to that scale."
        )


@dataclass(frozen=True)
class PeakOffMesh(Doubt):
    """A `branch` diverges at `scale`, at a reduced `q` between the momenta of a fixed mesh."""

    branch: str
    q: list[float]
    scale: float
    effect: Literal["missed", "other order", "higher"]
    rise: float = 0.0  # of Λc, where the effect is that it is higher

    def __str__(self) -> str:
        effects = {
            "missed": "which this flow misses",
            "other order": "in another order than on the mesh",
            "higher": f"{self.rise:.0%} higher than on the mesh",
        }
        q = ", ".join(f"{each:.3g}" for each in self.q)
        return (
            f"method.mesh: the {self.branch} vertex diverges at q = ({q}) and Λ = {self.scale:.3g}, "
            f"{effects[self.effect]}. Use method.mesh: auto."
        )


@dataclass(frozen=True)
class Alarm(Doubt):
    """A sign, seen at `scale`, that the search or the coarse meshes of `mesh: auto` have failed."""

    sign: Literal["runaway", "unseen peak", "meshes disagree"]
    scale: float

    def __str__(self) -> str:
        signs = {
            "runaway": f"the coarse flow diverged at Λ = {self.scale:.3g}, where no peak did",
            "unseen peak": "a channel diverged at a momentum where the search had seen no peak",
            "meshes disagree": f"the flow diverged at Λ = {self.scale:.3g} on the last but one coarse mesh",
        }
        return f"method.mesh: {signs[self.sign]}. Compare with a fine fixed mesh."


@dataclass(frozen=True)
class NothingJoinsCells(Doubt):
    """The channels of isolated atoms diverge, but cancel each other."""

    def __str__(self) -> str:
        return (
            "model: no hopping or interaction leads through the lattice, so it cannot order. Add the "
            "hoppings that are missing, or run one cell as a finite cluster."
        )


@dataclass(frozen=True)
class FillingIgnored(Doubt):
    """μ gives the `asked` filling at T = 0, and the one that the flow has `seen` at T = Λc."""

    asked: float
    seen: float

    def __str__(self) -> str:
        return (
            f"model.filling: μ lies in a band that is narrower than Λc, so this is the flow of a filling of "
            f"about {self.seen:.2f}, and not of {self.asked:.3g}. Give mu, which the flow holds fixed."
        )


@dataclass(frozen=True)
class NoSolution(Doubt):
    """The dynamic solver has ended with this `status`, after it had reached a share of the `coupling`."""

    status: str
    coupling: float

    def __str__(self) -> str:
        causes = {
            "mesh limit": "a susceptibility grows beyond what a mesh can follow",
            "not converged": f"no solution was found beyond {self.coupling:.0%} of the interaction",
        }
        return f"method.temperature: {causes[self.status]}. Raise it, or weaken the interaction."


@dataclass(frozen=True)
class NoEstimate(Doubt):
    """The dynamic solver could not compare two levels along an `axis` of its settings."""

    axis: str

    def __str__(self) -> str:
        return (
            f"method.core_minutes: the error from the {self.axis} has no bound, since finer settings cost "
            "too much. Raise it, and perhaps method.memory_mb."
        )


@dataclass(frozen=True)
class Sentence(Doubt):
    """From a file that holds only the words."""

    text: str

    def __str__(self) -> str:
        return self.text


@dataclass
class Trust:
    """`errors` are the parts of the error of ln Λc, by their source. Without any, there is no estimate."""

    q_checked: bool = False
    doubts: list[Doubt] = field(default_factory=list)
    contested: bool = False  # a lower threshold, or a finer discretisation, gives another order
    errors: dict[str, float] = field(default_factory=dict)
    shortfall: str = ""  # a sentence on what kept the flow from `method.accuracy`, if anything did

    @property
    def scale_error(self) -> float:
        return expm1(hypot(*self.errors.values())) if self.errors else nan

    @property
    def q_doubts(self) -> list[str]:
        """The sentences of those that concern the momenta."""
        return [str(each) for each in self.doubts if isinstance(each, PeakOffMesh | Alarm | Sentence)]

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"doubts": [{"cause": type(d).__name__} | vars(d) for d in self.doubts]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Trust":
        causes: dict[str, type] = {each.__name__: each for each in Doubt.__subclasses__()}
        doubts = [causes[facts.pop("cause")](**facts) for facts in map(dict, stored["doubts"])]
        return cls(
            stored["q_checked"], doubts, stored["contested"], stored["errors"], stored.get("shortfall", "")
        )


def error_text(error: float) -> str:
    """A relative error, to follow a scale in a sentence; empty for NaN."""
    if isnan(error):
        return ""
    if isinf(error):
        return ", with no bound on its error"
    if error < _NEARLY_SYMMETRIC:
        return f" ± {error:.1%}"
    if error > _HUGE:
        return ", uncertain by over three decades"
    factor = 1 + error
    return f" within a factor {factor:.1f}" if factor < _ROUND_FROM else f" within a factor {factor:.0f}"


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a contest ended on one tier. Unless it diverged, `scale` is how far down it was followed."""

    mesh: Mesh
    status: str
    scale: float
    leader: "Leader | None" = None
    with_shorter_bonds: float | None = None  # Λc on the tier's medium ones, if that was asked and found
    share: float = 0.0  # without a divergence: the largest element over the threshold
    tendency: tuple[str, float] | None = None  # likewise: the leading irrep on the Fermi surface, and its λ

    @classmethod
    def regular(cls, mesh: Mesh, scale: float, flow: CompleteFlow) -> "Outcome":
        return cls(mesh, "stop" if scale == flow.stop else "mesh limit", scale)

    @property
    def diverged(self) -> bool:
        return self.status == "diverged"


def integration_error(tolerance: float) -> float:
    """What no comparison of flows shows, since all share the steps and the rungs."""
    return _ERROR_OF_RUNGS + _ERROR_OF_STEPS * sqrt(tolerance / DEFAULT_TOLERANCE)


def shift(variant: float | None, scale: float) -> float:
    """|Δ ln Λc| from the flow's `scale` to that of a variant, which is None if that did not diverge."""
    return inf if variant is None else abs(log(variant / scale))


def mesh_error(coarser: Outcome, finer: Outcome, order: int) -> float:
    """What the finer mesh leaves in ln Λ, if the error falls like this power of the side."""
    coarse, fine = (max(each.mesh.shape) ** order for each in (coarser, finer))
    return shift(finer.scale, coarser.scale) * coarse / (fine - coarse)


def errors_of_tiers(outcomes: list[Outcome], step: float = 1.0) -> dict[str, float]:
    """What is left beyond the last of three tiers with automatic bonds, which has diverged.

    Its riders with the bonds of the tier before divide the last shift in two, so that these cannot cancel.
    Λc may rest for a tier and then move again, so the shift before counts too. Whole shells can make
    the last `step` of the coarse flow's bonds a share of the usual one; its shift is then scaled up.
    """
    *_, earlier, before, last = outcomes
    of_riders = shift(last.with_shorter_bonds, last.scale)
    of_flow = shift(before.scale if before.diverged else None, last.with_shorter_bonds or last.scale) / step
    if earlier.diverged and before.diverged:
        of_flow = max(of_flow, _SHRINKING * shift(earlier.scale, before.scale) - of_riders)
    factor = _FURTHER_TIERS_OF_PAIRS if last.leader and last.leader.branch.pairing else _FURTHER_TIERS
    return {"bonds": factor * of_riders, "mesh": factor * of_flow}


def is_near_divergence(before: Outcome, last: Outcome, policy: Policy) -> bool:
    """Whether further tiers could take the largest element to the threshold. Its inverse moves steadily."""
    if min(before.share, last.share) < policy.contender:
        return last.share >= policy.strong
    return 1 / last.share - 1 <= _FURTHER_TIERS * abs(1 / last.share - 1 / before.share)


def error_of_drift(contest: "Contest", scale: float) -> float:
    """For a contest that diverges at this scale, below the end of its coarse flow."""
    still = contest.variant(contest.track.without_drift(), contest.peaks)
    return _DRIFT_SHARE * shift(still.crossing(contest.policy.depth_of_variant * scale), scale)


def errors_on_mesh(
    contest: "Contest", loudest: "Peak", scale: float, own_scale: float | None
) -> dict[str, float]:
    """For a flow on a fixed mesh that diverged at `scale`. Riders at its own peaks do so at `own_scale`."""
    track, policy = contest.track, contest.policy
    errors = {"integration": integration_error(track.flow.tolerance), "loops": shift(own_scale, scale)}
    if own_scale is None:
        return errors
    leader = contest.leader(own_scale)
    peaks = [leader.peak, loudest]
    errors["bonds"] = with_longer_bonds(contest, peaks, leader, own_scale, type(contest).crossing)
    if track.tape.aliased:
        coarser = contest.variant(track.with_crosstalk(track.tape.aliased), peaks)
        errors["mesh"] = shift(coarser.crossing(policy.depth_of_variant * own_scale), own_scale)
    return errors


def with_longer_bonds(
    contest: "Contest", peaks: list["Peak"], leader: "Leader", scale: float, crossing: Crossing
) -> float:
    """The error from given bonds, or from those of a fixed mesh."""
    track = contest.track
    if track.tape.longer is None:
        return nan
    longer = contest.variant(track.with_crosstalk(track.tape.longer), peaks)
    crossed = crossing(longer, contest.policy.depth_of_variant * scale)
    return (_BOND_FACTOR_OF_PAIRS if leader.branch.pairing else _BOND_FACTOR) * shift(crossed, scale)


def doubts_of_depth(
    method: dict[str, Any], status: str, critical: float, final: float, resolved: float
) -> list[Doubt]:
    """Whether a flow's Λc, or else its `final` scale, lies below what it has `resolved`."""
    if method["name"] == "dynamic":  # which has no depth
        return []
    reached = final if isnan(critical) else critical
    if status != "mesh limit" and reached >= resolved:
        return []
    if method["mesh"] == "auto":
        return [PeaksCutShort(reached)]
    setting = "method.loop_memory_mb" if method["refine"] == "auto" else "method.refine"
    return [LoopsFail(resolved, setting, has_automatic_mesh=method["name"] == "tufrg")]


def alarms(
    outcome: Outcome,
    disagreeing: Outcome | None,
    coarse_divergence: float | None,
    largest: float,
    policy: Policy,
) -> list[Doubt]:
    """For `mesh: auto`, where the coarse flow may have diverged, and the mesh before may be `disagreeing`.

    `largest` is the largest element of any channel that the result keeps, over the threshold.
    """
    doubts: list[Doubt] = []
    if coarse_divergence and coarse_divergence > policy.runaway * outcome.scale:
        doubts.append(Alarm("runaway", coarse_divergence))
    if largest > policy.unseen:
        doubts.append(Alarm("unseen peak", outcome.scale))
    if disagreeing and not outcome.diverged:  # else the error bar shows it
        doubts.append(Alarm("meshes disagree", disagreeing.scale))
    return doubts
