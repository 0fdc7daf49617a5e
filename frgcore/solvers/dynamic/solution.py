"""What is kept of a solution, and the sweep that measures it."""

from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.mesh import Mesh
from frgcore.model.model import Interaction, Model
from frgcore.model.spin import SPINLESS
from frgcore.parallel import world
from frgcore.solvers.dynamic.bare import Bare, in_energy
from frgcore.solvers.dynamic.discretisation import Discretisation, Ladder
from frgcore.solvers.dynamic.equations import Equations, Sweep
from frgcore.solvers.dynamic.fixed_point import Reached
from frgcore.solvers.dynamic.ladders import Batch, in_bins, susceptibilities
from frgcore.solvers.dynamic.lehmann import Lehmann
from frgcore.solvers.dynamic.pairs import GapEquation
from frgcore.solvers.dynamic.response import Momenta, Response, correction_of, fourier, on_site_bonds
from frgcore.solvers.dynamic.torus import ElementSymmetry, Green, Torus, on_torus, wedge_to_cells
from frgcore.solvers.leading_pairings import Pairings

_AT_REST = 1e-6  # of T: a vibration below it is a free translation


@dataclass(frozen=True, eq=False)
class Solution:
    """With a `coupling` below 1 it is only the last on the way, and tells what has stopped that."""

    model: Model
    pairings: Pairings | None  # on a lattice
    coupling: float
    sweeps: int  # that it has taken
    temperature: float
    poles: NDArray  # of the `Lehmann` basis
    nodes: NDArray  # its positive ones
    mesh: NDArray  # the sides
    refine: int
    mu: float
    sigma: NDArray  # as `Torus` describes it
    transfers: NDArray  # this and the next three are those of `Response`
    transfer_scale: float
    shift: float
    corrections: NDArray
    chi: NDArray  # static, between the bonds at the irreducible momenta: (branches, q, M, M)
    bare_chi: NDArray
    filling: float
    double_occupancy: float
    energy: float
    local_strength: float  # the largest local reducible vertex over the bare one

    @cached_property
    def torus(self) -> Torus:
        lehmann = Lehmann(self.temperature, self.poles, self.nodes)
        return Torus(self.model, lehmann, Mesh(tuple(map(int, self.mesh))), self.refine)

    @cached_property
    def response(self) -> Response:
        torus, sigma, mu = self.torus, self.sigma, self.mu
        green = cache(lambda: torus.green(sigma, mu).values)
        return Response(torus, green, self.transfers, self.transfer_scale, self.shift, self.corrections)

    def sigma_between_cells(self, n: NDArray) -> NDArray:
        """Σ between the `torus.cells` at some frequencies: (cells, orbitals, orbitals, len(n))."""
        unfolded = self.torus.unfolded(self.sigma)
        return unfolded[..., :-1] @ self.torus.lehmann.cardinals(n).T + unfolded[..., -1:]

    def self_energy(self, momenta: Momenta, n: int) -> NDArray:
        return fourier(self.torus.cells, self.sigma_between_cells(np.array([n]))[..., 0], momenta)

    def arrays(self) -> dict[str, NDArray]:
        """All but the model, for a file."""
        own = {each.name: np.asarray(getattr(self, each.name)) for each in fields(self)[2:]}
        return own | (self.pairings.layout() if self.pairings else {})

    @classmethod
    def restore(cls, model: Model, arrays: dict[str, NDArray]) -> Self:
        stored = {each.name: np.asarray(arrays[each.name]) for each in fields(cls)[2:]}
        values: dict[str, Any] = {name: each if each.ndim else each.item() for name, each in stored.items()}
        return cls(model, Pairings.restore(arrays), **values)


def measured(equations: Equations, reached: Reached, gap_bonds: Bonds | None) -> tuple[Solution, NDArray]:
    """One more sweep, which also collects what the equations themselves do not need. Collective.

    The array is the static vertex: each channel's own part at Ω = 0 and ν, ν' = ±πT, (q, 3, M, M).
    """
    grid, model, lehmann = equations.grid, equations.grid.model, equations.grid.torus.lehmann
    coupling = max(reached.coupling, np.finfo(float).eps)
    watcher, gaps = _Watcher(grid), GapEquation(grid, gap_bonds) if gap_bonds else None

    def watch(batch: Batch, phi: NDArray) -> None:
        watcher(batch, phi)
        if gaps:
            gaps.watch(batch, phi)

    others = [Bare(grid, _counting_pairs(model)), *([Bare(grid, model, in_energy)] if model.phonons else [])]
    sweep = equations.sweep(reached.unknowns, coupling, reached.recipe._replace(watch=watch, others=others))
    green, shift = sweep.green, float(abs(sweep.bare_chi).max())
    of_interaction = sweep.others[1] if model.phonons else sweep.unknowns.sigma + equations.in_bands
    pairs = _mean(grid, sweep.others[0], green) / model.sites
    solution = Solution(
        model=model,
        pairings=gaps.solve(equations.bare, green.values, coupling) if gaps else None,
        coupling=reached.coupling,
        sweeps=equations.sweeps,
        temperature=lehmann.temperature,
        poles=lehmann.poles,
        nodes=lehmann.positive,
        mesh=grid.torus.mesh.extent,
        refine=grid.torus.refine,
        mu=green.mu,
        sigma=reached.unknowns.sigma,
        transfers=grid.frequencies.transfers,
        transfer_scale=grid.frequencies.scale,
        shift=shift,
        corrections=watcher.corrections(shift),
        chi=sweep.chi,
        bare_chi=sweep.bare_chi,
        filling=float(green.density[0].diagonal().real.mean()),
        double_occupancy=np.nan if model.spin == SPINLESS else pairs,
        energy=_one_body_energy(equations, green) + _mean(grid, of_interaction, green),
        local_strength=_local_strength(equations, sweep),
    )
    return solution, watcher.channels(equations.bare)


class _Watcher:
    """Collects χ on the sites at every transfer, and the static vertex."""

    def __init__(self, grid: Discretisation) -> None:
        self._grid, self._on_site = grid, on_site_bonds(grid.model)
        self._rows = self._on_site.among(grid.bonds)
        branches, points = len(grid.branches), len(grid.momenta)
        shape = (branches, len(grid.frequencies.transfers), points, len(self._rows), len(self._rows))
        self._chi = np.zeros((2, *shape), complex)
        self._static = np.zeros((branches, points, len(grid.bonds), len(grid.bonds)), complex)

    def __call__(self, batch: Batch, phi: NDArray) -> None:
        j, bins = batch.ladder.j, batch.loop.shape[1]
        chi = np.array(susceptibilities(batch, phi))
        self._chi[:, batch.branch, j, batch.momenta] = chi[..., self._rows[:, None], self._rows]
        if j == 0:
            lowest = slice(bins // 2 - 1, bins // 2 + 1)
            self._static[batch.branch, batch.momenta] = in_bins(phi, bins)[:, lowest, :, lowest].mean(
                axis=(1, 3)
            )

    def corrections(self, shift: float) -> NDArray:
        group, found = self._grid.group, []
        chi, bare_chi = world().sum(self._chi)
        for branch, at_momenta in enumerate(correction_of(chi, bare_chi, shift)):
            symmetry = ElementSymmetry.of_bonds(group, self._on_site, pairing=branch == 0)
            found.append(
                np.moveaxis(symmetry.averaged(wedge_to_cells(group, np.moveaxis(at_momenta, 0, -1))), -1, 0)
            )
        return np.array(found)

    def channels(self, bare: Bare) -> NDArray:
        branches = world().sum(self._static) + [bare.own(branch, 0) for branch in range(len(self._static))]
        return np.einsum("cb,bqmn->qcmn", self._grid.branches.to_channels, branches, order="C")


def _counting_pairs(model: Model) -> Model:
    """The model whose interaction is Σ n↑ n↓."""
    on_site, nothing = np.eye(model.sites)[None], np.zeros((1, model.sites, model.sites))
    interaction = Interaction(np.zeros((1, model.dimension), np.int64), on_site, nothing, nothing)
    return replace(model, interaction=interaction, four_legs=None, phonons=None)


def _mean(grid: Discretisation, sigma: NDArray, green: Green) -> float:
    """Of a two-body operator in a cell, from its self-energy: ½ T Σ_ν tr Σ G (Galitskii and Migdal)."""
    torus = grid.torus
    unfolded, back = torus.unfolded(sigma), torus.fine.index(-torus.cells)
    constant = np.einsum("rab,rba->", unfolded[..., -1], green.density[back])
    rest = np.einsum(
        "rabp,rbap->",
        unfolded[..., :-1] @ torus.lehmann.flipped(torus.lehmann.pair_sums(0)),
        green.values[back],
    )
    return float((constant + rest).real) * grid.model.spin.degeneracy / 2


def _one_body_energy(equations: Equations, green: Green) -> float:
    """Of the hoppings in a cell, less the mean field that they hold, and of the phonons without coupling."""
    torus, model = equations.grid.torus, equations.grid.model
    hoppings = torus.hoppings - on_torus(torus.fine, torus.cells, torus.unfolded(equations.in_bands)[..., -1])
    energy = model.spin.degeneracy * np.vdot(green.density, hoppings).real
    if model.phonons:
        quanta = model.phonons.dispersion(torus.fine.momenta).clip(min=_AT_REST * torus.lehmann.temperature)
        occupied = np.exp(-quanta / torus.lehmann.temperature)
        energy += (quanta * occupied / (1 - occupied)).sum(axis=1).mean()
    return float(energy)


def _local_strength(equations: Equations, sweep: Sweep) -> float:
    """Both are taken at Ω = 0 between the outer bins, which are the first, and within a cell."""
    grid = equations.grid
    shares = np.bincount(grid.group.star) / grid.torus.mesh.size
    wholes = (equations.bare.on(Ladder(pairing, 0)).at_high_frequencies() for pairing in (True, False))
    bare = max(abs(np.tensordot(shares, each, 1)).max() for branches in wholes for each in branches)
    return float(max(abs(each[0]).max() for each in sweep.unknowns.vertex) / bare) if bare else 0.0
