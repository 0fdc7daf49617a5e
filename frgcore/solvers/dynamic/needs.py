"""What the dynamic solver accepts, and what a solution with given settings costs."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from frgcore.config.flow import CompleteFlow, Flow
from frgcore.config.method import Dynamic
from frgcore.errors import InputError
from frgcore.model.symmetry.sectors import orbital_parities
from frgcore.solvers.cost import COMPLEX_BYTES, Cost
from frgcore.solvers.dynamic.levels import AXES, Levels, Setting
from frgcore.solvers.needs import Needs

# Seconds on one core, fitted to the solutions that benchmarks/dynamic.py lists.
_PER_ROWS_CUBED, _PER_ENTRY = 1.7e-10, 4e-8  # of a matrix
_PER_LINK = 1.5e-9  # between two bins
_PER_LINE, _PER_PRODUCT = 5e-8, 2.5e-9  # for G at a node of a fine cell; for two lines in a bin
_PER_UNKNOWN = 2.5e-7  # to project it, and to mix it
_PER_LADDER, _PER_FREQUENCY = 1e-3, 3e-4  # Python's calls in a sweep; the tables of a new `Frequencies`
_SWEEPS_FROM_NOTHING, _SWEEPS_FROM_GUESS = 20, 7  # with the tables and the measuring sweep
_SWEEPS_OF_STEP, _SWEEPS_OF_LOOP = 7, 1.5  # of a flow; and what each loop adds to that
_SWEEPS_PER_DIGIT = 2  # further ones, for each digit of the tolerance beyond the second
_LINKED_SHARE = 0.6  # of the triples of bonds that close to four

_COPIES_OF_UNKNOWNS, _COPIES_OF_FLOW = 18, 10  # Anderson's history; the vertex at every q, in a step
_COPIES_OF_GREEN, _COPIES_OF_LOOP, _COPIES_OF_MATRIX = 6, 5, 12
_BYTES_OF_LINK, _BYTES_OF_PROJECTION = 500, 6000  # the latter for each frequency of a channel
_LOWEST_TEMPERATURE = 1e-4  # of the model's largest energy
_USUAL = Setting(mesh=1, frequencies=2, steps=1, bonds=1)  # how far a search goes along each axis
_BEYOND_USUAL = 30  # times the memory: what one more step of the bonds can take


class Price(NamedTuple):
    seconds: float  # of all cores together
    bytes: float  # of each rank
    sweeps: float  # that it is expected to take


def price_of(levels: Levels, setting: Setting) -> Price:
    """Of one solution. The first has no guess to start from."""
    model, method = levels.model, levels.method
    frequencies, bonds = levels.frequencies(setting), levels.bonds(setting)
    mesh, group, bins = levels.mesh(setting), levels.group(setting), frequencies.bins.astype(float)
    momenta, size, branches = len(group.irreducible), float(len(bonds)), 2 if model.spin.antisymmetric else 3
    parities = orbital_parities(model)
    sectors = np.unique(parities[bonds.start] ^ parities[bonds.end], return_counts=True)[1].astype(float)
    links = size * (sectors**2).sum() / model.orbitals * (_LINKED_SHARE if size > model.orbitals**2 else 1)
    fine, nodes = mesh.refined(levels.refine).size, len(levels.lehmann)

    of_matrices = _PER_ROWS_CUBED * (sectors**3).sum() * (bins**3).sum()
    of_matrices += (_PER_ENTRY * size**2 + _PER_LINK * links) * frequencies.size
    of_lines = _PER_LINE * fine * model.orbitals**2 * nodes * len(bins)
    of_lines += _PER_PRODUCT * size**2 * bins.sum() * (fine + nodes * mesh.size)
    sweep = branches * momenta * of_matrices + 2 * (of_lines + _PER_LADDER * len(bins))
    unknowns = branches * frequencies.size * links / len(group)
    sweep += _PER_UNKNOWN * unknowns
    held = _COPIES_OF_UNKNOWNS * unknowns + _COPIES_OF_GREEN * fine * model.orbitals**2 * nodes
    held += _COPIES_OF_LOOP * mesh.size * size**2 * bins.max() + _COPIES_OF_MATRIX * (size * bins.max()) ** 2
    if method.loops == "converged":
        sweeps: float = _SWEEPS_FROM_GUESS if any(setting) else _SWEEPS_FROM_NOTHING
        sweeps += _SWEEPS_PER_DIGIT * max(-np.log10(method.tolerance) - 2, 0)
    else:
        sweeps = levels.steps(setting) * (_SWEEPS_OF_STEP + _SWEEPS_OF_LOOP * method.loops)
        held += _COPIES_OF_FLOW * branches * momenta * frequencies.size * size**2
    tables = _BYTES_OF_LINK * links + _BYTES_OF_PROJECTION * frequencies.size
    seconds = sweeps * sweep + _PER_FREQUENCY * frequencies.size
    return Price(float(seconds), float(COMPLEX_BYTES * held + tables), sweeps)


def least_setting(levels: Levels) -> Setting:
    """The cheapest that has what the method gives."""
    return Setting(**levels.fixed)


class DynamicNeeds(Needs[Dynamic]):
    @cached_property
    def _levels(self) -> Levels:
        return Levels(self.model, self.method)

    def check(self, flow: Flow) -> None:
        method, model = self.method, self.model
        if method.sides:
            self.require_fitting_mesh(", or auto" if model.dimension else "")
        if not model.dimension and method.refine not in ("auto", 1):
            raise InputError("method.refine: a finite cluster has no mesh to refine; leave it out.")
        if model.dimension and method.refine == 1 and not method.sides:
            raise InputError("method: refine: 1 needs a mesh, which is then a finite lattice; give one.")
        if model.dimension and method.bond_length == "all" and not (method.sides and method.refine == 1):
            raise InputError(
                "method.bond_length: all needs a finite lattice; give a mesh and refine: 1, or a length."
            )
        if method.subtract_mean_field and not model.dimension:
            raise InputError(
                "method.subtract_mean_field: it needs a lattice; leave it out on a finite cluster."
            )
        method.require_carriers(model.filling, "model.filling")
        if method.temperature < (lowest := _LOWEST_TEMPERATURE * self._levels.scale):
            raise InputError(
                f"method.temperature: this model's frequencies cannot be resolved below {lowest:.2g}; raise "
                "it, or use the static flow."
            )

    def cost(self, flow: CompleteFlow, ranks: int) -> Cost:
        """The time is that of a usual search. The memory allows for one that goes further."""
        levels, budget = self._levels, 60 * self.method.core_minutes
        least = price_of(levels, least_setting(levels))
        usual = {
            axis: max(n for n in range(level + 1) if levels.has(axis, n)) for axis, level in zip(AXES, _USUAL)
        }
        path = {Setting(**{axis: n}) for axis, level in usual.items() for n in range(level + 1)}
        path.add(Setting(**{axis: min(level, 1) for axis, level in usual.items()} | levels.fixed))
        seconds = max(min(sum(price_of(levels, each).seconds for each in path), budget), least.seconds)
        largest = max(price_of(levels, each).bytes for each in path)
        held = max(least.bytes, min(_BEYOND_USUAL * largest, self.method.memory_mb * 2**20))
        advice = "method.memory_mb" if held > least.bytes else _advice(levels)
        return Cost.from_time(held, seconds, ranks, advice)


def _advice(levels: Levels) -> str:
    given = [
        f"method.{key}" for axis, key in (("bonds", "bond_length"), ("mesh", "mesh")) if axis in levels.fixed
    ]
    return " or ".join(given) or "the number of orbitals, or raise method.temperature"
