"""A flow with `mesh: auto`: riders find the peaks on one coarse flow, and finer ones confirm their scale."""

import logging
from dataclasses import replace
from math import exp, log

import numpy as np

from frgcore.config.flow import Flow
from frgcore.config.method import Tufrg
from frgcore.flow.background import Background
from frgcore.flow.outcome import Ending, Pause, Trust, warn_of
from frgcore.flow.state import Notes, State
from frgcore.flow.variants import bond_error, changes_the_order, shift
from frgcore.model.model import Model
from frgcore.solvers.coarse.loops import NearGreen, needed_reach
from frgcore.solvers.continuum.integrals import Accuracy, Green
from frgcore.solvers.continuum.loops import PointLoops
from frgcore.solvers.propagators.velocities import background_meshes
from frgcore.solvers.riders.contest import Contest, Leader, same_order
from frgcore.solvers.riders.crosstalk import Tape
from frgcore.solvers.riders.final import final_peaks
from frgcore.solvers.riders.track import Track, riders_step
from frgcore.solvers.search.search import Effort, Search
from frgcore.solvers.search.search_state import SearchState
from frgcore.solvers.tufrg.bond_choice import chosen_bonds

logger = logging.getLogger("frgcore")

_EFFORT = Effort(precision=3e-4, ridge_points=14)
_SEED_LEVEL = 3  # the coarse flow runs down to this level's scale, where it is as sharp as it gets

# The error allowed in ln Λc, down to _SENSITIVE e-folds below the energy unit. Further down Λc depends
# exponentially on the vertex, and the tolerance grows as the square of the depth.
_MESH_TOLERANCE, _SENSITIVE = 0.01, 4.0
_USUAL_ORDER, _SLOWEST_ORDER = 2, 1  # of the error in 1/side; flat pieces of Fermi surface give the slowest
_SHARP = 0.03  # in energy units: below, the first two meshes may agree by accident, and a third must follow
_DEEPEST_ON_COARSEST = 0.1  # of Λc
_MOVED = 0.2  # of ln Λc: if a finer mesh changes it more, the peaks are searched for again
_DRIFT_SHARE = 0.1  # of what the crosstalk's last drift does to ln Λc counts as its error
_RIVAL = 0.1  # of the leader's strength: peaks from there on are tried with longer bonds
_FLOOR_IN_3D = 1e-3  # in energy units, for peaks that move
_RESTING = 0.01  # in energy units: below this, a channel with no peak at some momentum stands still there
_UNSEEN = 1.5  # of the threshold: a channel that ends higher has diverged unnoticed
_RUNAWAY = 1.5  # the coarse flow may diverge up to this factor above the peaks


class AutomaticFlow:
    """Collective.

    The search runs on the second of `background_meshes`, and is compared with the first. Finer ones follow
    until Λc settles. A checkpoint holds the present coarse flow, the search, and the earlier meshes' scales.
    """

    def __init__(self, model: Model, method: Tufrg, flow: Flow, pause: Pause, resumed: State | None) -> None:
        assert flow.stop
        self._model, self._method, self._flow, self._pause = model, method, flow, pause
        self._bonds = chosen_bonds(model, None, method)
        self._meshes = background_meshes(model, self._bonds)
        self._loops = PointLoops(Green(model, flow, Accuracy(), method.symmetry), self._bonds)
        self._unit, self._stop = model.energy_unit(), flow.stop
        self._green: NearGreen | None = None
        self._scales: list[float] = []  # where the flow ended on each mesh before the present one
        self._found: SearchState | None = None
        self._leader: Leader | None = None  # on the last of those meshes, if it diverged
        if resumed and not Tape.is_in(resumed.notes):
            logger.warning("warning: the checkpoint has an earlier layout, and the flow starts afresh.")
            resumed = None
        self._background = self._resume(resumed) if resumed else self._new_background(1)

    def _resume(self, state: State) -> Background:
        """Take up the scales and the search of a checkpoint, and return its coarse flow."""
        self._scales = state.notes["meshes"]["scales"].tolist()
        if "search" in state.notes:
            self._found = SearchState.restore(state.notes["search"])
        background = self._new_background(max(1, len(self._scales)))
        background.state = state
        background.tape.restore(state.notes["tape"])
        return background

    def run(self) -> Ending:
        """Go to ever finer coarse meshes, until the last two agree on where the flow ends."""
        while True:
            contest, scale, status = self._decide()
            if not self._scales:
                self._scales = [self._on_coarsest(contest, scale)]
            mesh = self._meshes[len(self._scales)]
            logger.info("coarse mesh %s: %s at Λ = %.6g", list(mesh.shape), status, scale)
            too_coarse = status == "diverged" and len(self._scales) == 1 and scale < _SHARP * self._unit
            if mesh is self._meshes[-1] or (self._settled(scale) and not too_coarse):
                ending = self._finish(contest, scale, status)
                del self._background  # it refers back to this flow, whose memory would then outlive it
                return ending
            self._scales.append(scale)
            self._leader = contest.leader(scale) if status == "diverged" else None
            self._background = self._new_background(len(self._scales))

    def _on_coarsest(self, contest: Contest, scale: float) -> float:
        """Where the same peaks diverge with the crosstalk of the first mesh."""
        lowest = max(self._floor(), _DEEPEST_ON_COARSEST * scale)
        coarsest = Contest(self._track(self._new_background(0)), contest.peaks)
        crossed = coarsest.crossing(lowest)
        self._leader = coarsest.leader(crossed) if crossed else None
        return lowest if crossed is None else crossed

    def _new_background(self, index: int) -> Background:
        model, mesh = self._model, self._meshes[index]
        reach = needed_reach(model, mesh, self._bonds)
        if self._green is None or (2 * reach >= self._green.box.extent).any():
            self._green = NearGreen(model, reach, self._method.symmetry)
        return Background(
            model, self._method, self._flow, mesh, self._bonds, self._green, self._keep, longer=index > 0
        )

    def _keep(self) -> None:
        """Offer the present state for a checkpoint."""

        def notes() -> Notes:
            search = {"search": self._found.arrays()} if self._found else {}
            return search | {
                "tape": self._background.tape.arrays(),
                "meshes": {"scales": np.array(self._scales)},
            }

        state, level = self._background.state, self._found.level if self._found else 0
        self._pause(state, notes, (len(self._scales), state.steps, level))

    def _track(self, background: Background) -> Track:
        flowing, step = self._method.channels, riders_step(self._flow)
        return Track(
            self._model, self._flow, flowing, background.tape.kept, background.values, self._loops, step
        )

    def _decide(self) -> tuple[Contest, float, str]:
        """The contest on the present mesh, the scale at which it ends, and why."""
        inherited = bool(self._scales and self._found and not self._found.followed)
        contest = self._contest()
        if inherited and self._peaks_have_moved(contest):
            self._found = None
            contest = self._contest()
        if crossed := contest.crossing(self._floor()):
            return contest, contest.prefer_symmetric(crossed), "diverged"
        return contest, self._floor(), "stop" if self._floor() == self._stop else "mesh limit"

    def _peaks_have_moved(self, contest: Contest) -> bool:
        """Whether the peaks were located for another scale than the one at which this mesh ends."""
        assert self._found
        if all(peak.last_scale for peak in self._found.peaks()):
            return False
        located = max(self._found.ceiling, self._floor())
        lowest = max(self._floor(), located * exp(-2 * _MOVED))
        return abs(log((contest.crossing(lowest) or lowest) / located)) > _MOVED

    def _contest(self) -> Contest:
        """Among the peaks, which are searched for if they are not known."""
        track, floor = self._track(self._background), 0.0
        if self._model.dimension == 3 and self._model.orbitals > 1:
            floor = _FLOOR_IN_3D * self._unit
        search = Search(track, self._background.solver.group, self._stop, floor, _EFFORT)
        if self._found is None:
            sharpest = self._background.state_at(max(search.scale_of(_SEED_LEVEL), self._stop))
            self._found = search.seeded(self._background.solver, sharpest.rows.local)
        search.run(self._found, self._keep)
        return Contest(track, self._found.peaks())

    def _floor(self) -> float:
        """The lowest scale down to which all that can diverge is known."""
        assert self._found
        return _FLOOR_IN_3D * self._unit if self._found.cut_short else self._stop

    def _mesh_error(self, scale: float, order: int) -> float:
        """The error left in ln Λc, from the last two meshes, if it falls like this power of their side."""
        present = len(self._scales)
        coarse, fine = (max(self._meshes[index].shape) ** order for index in (present - 1, present))
        return abs(log(scale / self._scales[-1])) * coarse / (fine - coarse)

    def _settled(self, scale: float) -> bool:
        """Whether the last two meshes agree well enough."""
        depth = log(self._unit / scale) / _SENSITIVE
        if depth <= 1:
            return self._mesh_error(scale, _USUAL_ORDER) <= _MESH_TOLERANCE
        # With automatic bonds their error is the larger by far down here, and a finer mesh would be wasted.
        order = _USUAL_ORDER if self._method.bond_length == "auto" else _SLOWEST_ORDER
        return self._mesh_error(scale, order) <= _MESH_TOLERANCE * depth**2

    def _finish(self, contest: Contest, scale: float, status: str) -> Ending:
        background, trust = self._background, Trust(q_checked=True)
        if status == "diverged":
            group = background.solver.group
            trust.contested = contest.flips_with_threshold(scale, group)
            if self._leader:
                trust.contested |= not same_order(contest.leader(scale), self._leader, contest.track, group)
            self._estimate_errors(contest, scale, trust)
        peaks, columns = final_peaks(contest, scale, _RESTING * self._unit)
        trust.q_doubts = self._doubts(scale, status, columns["vertex_max"].max())
        solver = background.solver
        vertex = replace(solver.vertex(background.state_at(scale).rows), peaks=peaks)
        warn_of(solver.warnings)
        return Ending(
            vertex=vertex,
            columns=columns,
            status=status,
            critical_scale=scale if status == "diverged" else np.nan,
            final_scale=scale,
            resolved_scale=scale if status == "mesh limit" else 0.0,
            warnings=solver.warnings,
            trust=trust,
        )

    def _doubts(self, scale: float, status: str, largest: float) -> list[str]:
        """Signs that the search or the coarse meshes have failed."""
        assert self._flow.diverge_at
        background, causes = self._background, []
        if background.diverged and background.state.scale > _RUNAWAY * scale:
            causes.append(f"the coarse flow diverged at Λ = {background.state.scale:.3g}, where no peak did")
        if largest > _UNSEEN * self._flow.diverge_at:
            causes.append("a channel diverged at a momentum where the search had seen no peak")
        if status != "diverged" and not self._settled(scale):
            causes.append(f"the flow diverged at Λ = {self._scales[-1]:.3g} on the last but one coarse mesh")
        return [f"method.mesh: {cause}. Compare with a fine fixed mesh." for cause in causes]

    def _estimate_errors(self, contest: Contest, scale: float, trust: Trust) -> None:
        """Enter the errors of ln Λc from the coarse mesh, from the crosstalk's drift and from the bonds."""
        background, track, strengths = self._background, contest.track, contest.strengths(scale)
        rivals = [
            peak for peak, strength in zip(contest.peaks, strengths) if strength >= _RIVAL * max(strengths)
        ]
        trust.errors["mesh"] = self._mesh_error(scale, _SLOWEST_ORDER)
        if scale < background.lowest:
            still = Contest(replace(track, values=background.tape.at), rivals)
            trust.errors["crosstalk"] = _DRIFT_SHARE * shift(still, scale)
        if (crosstalk := background.tape.longer) is None:
            trust.errors["bonds"] = np.nan
            return
        longer = Contest(
            replace(track, crosstalk=crosstalk, loops=PointLoops(self._loops.green, crosstalk.bonds)),
            rivals,
        )
        trust.errors["bonds"] = bond_error(longer, scale, contest.leader(scale).branch)
        if self._method.bond_length == "auto":
            trust.contested |= changes_the_order(longer, contest, scale)
