"""Every number that steers the search for peaks, the contest among them, and the choice of coarse meshes."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Policy:
    width: float = 1.5
    formed: float = 0.25
    finest_level: int = 40
    stride: float = 2
    seed_level: int = 3
    followed: int = 5
    followed_elements: int = 2
    promising: float = 0.8
    early_levels: int = 2
    most_moves: int = 8
    most_climbers: int = 6
    kind_growth: float = 0.15
    ridge_growth: float = 0.25
    ridge_points: int = 14
    ridge_depth: float = 0.2
    collapse: float = 0.55
    safety: float = 2.0
    fastest_decay: float = 0.75
    fastest_rise: float = 2.0
    seeming_decay: float = 0.93
    precision: float = 3e-4
    hopeless: float = 0.9
    flat: float = 0.04
    coarsest_final: float = 0.007
    floor_in_3d: float = 1e-3

    pinned_within: float = 1e-3
    beside_a_line: float = 0.005
    same_scale: float = 0.01
    nearly_degenerate: float = 0.02
    same_peak: float = 0.1
    same_vector: float = 0.5
    orthogonal: float = 1e-4
    rival: float = 0.1
    resting: float = 0.01

    contender: float = 0.5
    lower_threshold: float = 2 / 3
    unseen: float = 1.5
    coarse_threshold: float = 2.0
    overshoot: float = 3.0
    bystander_limit: float = 4.0
    far_beyond: float = 10.0

    mesh_tolerance: float = 0.01
    sensitive: float = 4.0
    sharp: float = 0.03
    moved: float = 0.2
    runaway: float = 1.5

    depth_with_exact_loops: float = 0.3
    depth_of_second_flow: float = 0.1
    depth_of_variant: float = 1e-3

    most_rise: float = 0.05
    check_precision: float = 0.01
    check_ridge_points: int = 8

    def for_a_check(self) -> "Policy":
        """The shorter search between the momenta of a fixed mesh."""
        return replace(self, precision=self.check_precision, ridge_points=self.check_ridge_points)
