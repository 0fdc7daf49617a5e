"""Every number that steers the search for peaks, the contest among them, and the choice of tiers.

Beside each stands where it comes from. *Ablation* refers to benchmarks/search_rules.py, which switches its
rule off: that shows the rule to be needed, and not that the number is the best. A *margin* or a *convention*
is a choice that nothing was fitted to.
"""

from dataclasses import dataclass, replace
from math import log2


@dataclass(frozen=True)
class Policy:
    # The grids of the search
    # The spacing, as an energy, over Λ. A loop is cut off at Λ = v δq / 2, so a peak is 2.7 spacings wide.
    width: float = 1.5
    formed: float = 0.25  # of `start`: the highest Λ of a grid. At the start the vertex is bare, and flat
    finest_level: int = 40  # 2⁻⁴⁰ of a mesh's spacing is only a few hundred times the rounding of q
    stride: float = 2  # times the riders' usual step, whose error is nearly the same at neighbouring q
    floor_in_3d: float = 1e-3  # energy units. Without the route of the moments, lower rungs are too dear

    # From where it climbs
    seed_level: int = 3  # at its Λ, a twelfth of the spacing, a coarse flow is as sharp as it gets
    followed: int = 5  # maxima of each branch's strength. Ablation
    followed_elements: int = 2  # maxima of its element on each kind of site; a margin
    promising: float = 0.8  # of the highest start: others are only watched. Ablation
    early_levels: int = 2  # on finer grids the way from a seed is long, and only the highest takes it
    most_moves: int = 8  # a peak moves by about its width in an octave; a margin of three
    most_climbers: int = 6  # at a time. Ablation
    collapse: float = 0.55  # a split peak: growth falls by this in an octave, about as fast as Λ. Ablation
    kind_growth: float = 0.15  # below it, a kind of site is not searched. Ablation: saves work, loses peaks

    # Along ridges, where a peak may begin as a shoulder
    ridge_points: int = 14  # the most that one gets: a summit, its 8 neighbours and a few more. Ablation
    ridge_depth: float = 0.2  # of an octave's growth: a point that is less far below the top may pass it
    ridge_growth: float = 0.25  # below it, only the first grid is explored. Ablation: saves work, loses peaks

    # When a peak is left behind
    safety: float = 2.0  # on the growth that it has left. Ablation
    fastest_decay: float = 0.75  # of growth in an octave: just above the 1/√2 of a 2k_F cusp. Ablation
    fastest_rise: float = 2.0  # the same in a flat band, where χ is 1/Λ
    seeming_decay: float = 0.93  # the same for a logarithm, seen from half a spacing away. Ablation

    # When a peak is located
    precision: float = 3e-4  # of Λc: a tenth of the least error bar at the default tolerance
    hopeless: float = 0.9  # of the threshold or the leader, for the most that a finer grid can find; a margin
    flat: float = 0.04  # an element that drops less to its neighbours is within 1% of its top. Ablation
    coarsest_final: float = 0.007  # reciprocal vectors: the least accuracy of q. Ablation

    # The contest. Conventions on what counts as the same order.
    pinned_within: float = 1e-3  # of Λc: a more symmetric momentum this close to the best takes its place
    beside_a_line: float = 0.005  # reciprocal vectors: so far a peak is moved onto a mirror line or an axis
    same_scale: float = 0.01  # of Λc: the most that such a move may cost
    nearly_degenerate: float = 0.02  # eigenvalues this close to the leading one are one order
    same_peak: float = 0.1  # reciprocal vectors: the farthest that one peak is taken to have moved
    same_vector: float = 0.5  # a squared overlap above it leaves no room for a closer orthogonal vector
    rival: float = 0.1  # of the leader's strength: from there on, a peak takes part in the variants
    resting: float = 0.01  # energy units: below, a channel with no peak at some q stands still there
    held_weight: float = 0.95  # of the leading eigenvectors, by the bonds that a result keeps; a convention

    # Multiples of the threshold, in ascending order
    contender: float = 0.5  # a peak with such an element takes part in the contest. Ablation
    strong: float = 2 / 3  # one with such a strength rides with long bonds; a margin below any leader's
    lower_threshold: float = 2 / 3  # if another order leads there, the verdict is contested; a convention
    unseen: float = 1.5  # a channel that ends higher has diverged unnoticed; a margin over 1
    coarse_threshold: float = 2.0  # ends the coarse flow, so that riders on the true peak get to 1 first
    overshoot: float = 3.0  # once one has diverged, better riders may get there before Λ rises. Saves work
    bystander_limit: float = 4.0  # stops a channel that was not searched at some q; well above `unseen`
    far_beyond: float = 10.0  # stands in for the pole where strengths are compared just below Λc

    # The coarse meshes
    mesh_tolerance: float = 0.01  # of ln Λc, with given bonds: a tenth of the accuracy
    sensitive: float = 4.0  # e-folds. Λc = exp(−1/λ) errs by ln² Λc δλ, so below them the tolerance grows so
    sharp: float = 0.03  # energy units: below, the first two meshes may agree by accident. Ablation
    moved: float = (
        0.2  # of ln Λc: if a tier or its long bonds change it more, the search is repeated. Ablation
    )
    moved_far: float = 0.7  # beyond, that search starts from new seeds, and not from the peaks; a margin
    runaway: float = 1.5  # of Λc: a coarse flow that diverges higher up has a peak that was missed; a margin

    # How far below Λc a variant is followed before its error has no bound. The dearer, the less far.
    depth_with_exact_loops: float = 0.3  # riders below the end of a fixed flow, whose crosstalk stands still
    depth_of_second_flow: float = 0.1  # a whole flow: on the coarsest mesh, or with adaptive steps
    depth_of_variant: float = 1e-3  # a few riders, with other bonds or another crosstalk

    # The check of a fixed mesh
    most_rise: float = 0.05  # of Λc by a momentum off the mesh, before the flow is unresolved; a convention
    check_precision: float = 0.01  # a fifth of that
    check_ridge_points: int = 8  # fewer than `ridge_points`, since the check should cost less than its flow

    def for_accuracy(self, ratio: float) -> "Policy":
        """For an error that is `ratio` times the default. The search is never less careful than here."""
        finer = min(ratio, 1.0)
        return replace(
            self,
            mesh_tolerance=ratio * self.mesh_tolerance,
            moved=finer * self.moved,
            moved_far=finer * self.moved_far,
            kind_growth=finer * self.kind_growth,
            ridge_growth=finer * self.ridge_growth,
            safety=self.safety - log2(finer) / 2,
        )

    def for_a_check(self) -> "Policy":
        """The shorter search between the momenta of a fixed mesh."""
        return replace(self, precision=self.check_precision, ridge_points=self.check_ridge_points)
