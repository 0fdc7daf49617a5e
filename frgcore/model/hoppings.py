"""Models without interaction, from the hoppings that a config lists."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frgcore.config.expression import evaluate_complex
from frgcore.config.model import Custom, Graph, Written
from frgcore.config.terms import MAX_SITES, Hopping
from frgcore.errors import InputError
from frgcore.model.couplings import Couplings, adjoint
from frgcore.model.frame import Frame, Pairs, cartesian, vectors
from frgcore.model.matrix_hoppings import single_hoppings
from frgcore.model.model import Interaction, Model
from frgcore.model.spin import SPINFUL, SPINLESS, SU2
from frgcore.model.symmetry.isometries import PAULI

# By the `spin` of a hopping. Only σy is complex, so that real hoppings stay real.
SPIN_MATRICES = {None: PAULI[0].real, "x": PAULI[1].real, "y": PAULI[2], "z": PAULI[3].real}


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Name the config key in an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def free_model(frame: Frame, spinful: bool, couplings: Couplings) -> Model:
    """The Hermitian part of `couplings` as a model with no interaction."""
    cells, hoppings = couplings.dense()
    none = np.zeros((1, frame.sites, frame.sites))
    interaction = Interaction(np.zeros((1, frame.dimension), dtype=np.int64), none, none, none)
    hoppings = (hoppings + adjoint(hoppings)).astype(complex) / 2
    return Model(
        lattice=frame.lattice,
        positions=frame.positions,
        spin=SPINFUL if spinful else SU2,
        cells=cells,
        hoppings=hoppings,
        interaction=interaction,
        distances=frame.distances,
        names=frame.names,
    )


def with_spin(model: Model) -> Model:
    """The same model with spin as an index."""
    if model.spinful:
        return model
    if model.spin == SPINLESS:
        raise InputError("spinful: the function returns a spinless model; remove one of the two")
    four_legs = model.four_legs.with_spin() if model.four_legs else None
    hoppings, phonons = np.kron(model.hoppings, np.eye(2)), model.phonons and model.phonons.with_spin()
    return replace(model, spin=SPINFUL, hoppings=hoppings, four_legs=four_legs, phonons=phonons)


def spin_averaged(model: Model) -> Model:
    """An SU(2) model with the mean hoppings of the two spins. It is the same model if that has SU(2)."""
    if not model.spinful:
        return model
    hoppings = (model.hoppings[:, ::2, ::2] + model.hoppings[:, 1::2, 1::2]) / 2
    four_legs = model.four_legs.opposite_spins() if model.four_legs else None
    phonons = model.phonons and model.phonons.of_spin_up()
    return replace(model, spin=SU2, hoppings=hoppings, four_legs=four_legs, phonons=phonons)


def with_site_energies(model: Model, energies: NDArray) -> Model:
    hoppings = model.hoppings.copy()
    hoppings[~model.cells.any(axis=1)] += np.diag(energies.repeat(model.spins))
    return replace(model, hoppings=hoppings)


def from_terms(
    frame: Frame, terms: Sequence[Hopping], spinful: bool, parameters: Mapping[str, float]
) -> Model:
    return free_model(frame, spinful, listed_couplings(frame, terms, spinful, parameters))


def listed_couplings(
    frame: Frame, terms: Sequence[Hopping], spinful: bool, parameters: Mapping[str, float]
) -> Couplings:
    """t_ab(R) of the terms t c†(0,i) σ c(R,j) and their conjugates."""
    spins = 2 if spinful else 1
    couplings = Couplings(frame.dimension, frame.sites * spins)
    written: set[tuple[Any, ...]] = set()
    for n, term in numbered_hoppings("hoppings", frame, terms, parameters):
        with at_key(f"hoppings.{n}"):
            pairs, values = selected_bonds(frame, term, parameters)
            if term.shell is None:
                _enter_bond(written, pairs, term.spin)
        matrix = SPIN_MATRICES[term.spin][:spins, :spins]
        for row, column in zip(*np.nonzero(matrix)):
            couplings.add(
                pairs.cells, spins * pairs.i + row, spins * pairs.j + column, values * matrix[row, column]
            )
    return couplings


def selected_bonds(frame: Frame, term: Hopping, parameters: Mapping[str, float]) -> tuple[Pairs, NDArray]:
    """The pairs of sites of a single hopping, in both directions, and its amplitude on each."""
    pairs = frame.select(term)
    values = _amplitudes(frame, term, pairs, evaluate_complex(term.t, parameters))
    if term.shell is None or term.j is not None:
        return pairs, values
    # A whole shell joins each orbital to the same one of the other atoms.
    like = frame.orbital_number[pairs.i] == frame.orbital_number[pairs.j]
    return pairs.where(like), values[like]


def numbered_hoppings(
    key: str, frame: Frame, terms: Sequence[Hopping], parameters: Mapping[str, float]
) -> list[tuple[int, Hopping]]:
    """The single hoppings of the list under this key, each with the number of its entry."""
    found = []
    for n, term in enumerate(terms):
        with at_key(f"{key}.{n}"):
            found += [(n, each) for each in single_hoppings(frame, term, parameters)]
    return found


def _enter_bond(written: set[tuple[Any, ...]], pairs: Pairs, spin: str | None) -> None:
    """Add a single bond to those `written`. One that is listed in both directions would count twice."""
    if pairs.on_site.all():
        return
    forward, backward = ((*cell, i, j, spin) for cell, i, j in zip(pairs.cells, pairs.i, pairs.j))
    if backward in written:
        raise InputError("this bond is the reverse of an earlier one, and is added already; remove it")
    written.add(forward)


def _amplitudes(frame: Frame, term: Hopping, pairs: Pairs, t: complex) -> NDArray:
    """t along the direction that the term names, and its conjugate on the way back."""
    if t.imag and pairs.on_site.any():
        raise InputError("an on-site energy must be real, or H is not Hermitian")
    if term.shell is None:
        return np.array([t, t.conjugate()])[: len(pairs.i)]
    i, j = (None if site is None else frame.site(site) for site in (term.i, term.j))
    if t.imag and (j is None or i == j):
        raise InputError("a complex hopping needs a direction; give bonds R, i, j in place of the shell")
    return np.where(pairs.i == i, t, t.conjugate())


def custom(spec: Custom) -> Model:
    frame = written_frame(spec, spec.positions)
    spins = 2 if spec.spinful else 1
    couplings = Couplings(frame.dimension, frame.sites * spins)
    couplings.add(
        [term.R[: frame.dimension] for term in spec.hoppings],
        [term.a for term in spec.hoppings],
        [term.b for term in spec.hoppings],
        [evaluate_complex(term.t, spec.parameters) for term in spec.hoppings],
    )
    model = free_model(frame, spec.spinful, couplings)
    if spec.fit_error is None:
        return model
    return model.noted(f"the hoppings reproduce the H(k) that they came from to {spec.fit_error:.1e}")


def written_frame(spec: Written, places: Sequence[Sequence[Any]]) -> Frame:
    lattice = vectors(spec.lattice, spec.parameters)
    positions = cartesian(vectors(places, spec.parameters), lattice, spec.coordinates)
    return Frame(lattice, positions, None if spec.distances is None else _matrix(spec.distances))


def _matrix(rows: Sequence[Sequence[float]]) -> NDArray:
    if any(len(row) != len(rows) for row in rows):
        raise InputError("distances: the matrix must be square")
    return np.array(rows, dtype=float)


def graph(spec: Graph) -> Model:
    i, j = np.array([edge[:2] for edge in spec.edges]).T
    weights = np.array([edge[2] if len(edge) == 3 else 1.0 for edge in spec.edges])
    if (i == j).any() or len({frozenset(edge) for edge in zip(i, j)}) < len(i):
        raise InputError("edges: list each edge once, between two different sites")
    frame = _graph_frame(spec, i, j)
    couplings = Couplings(0, frame.sites)
    for start, end in ((i, j), (j, i)):
        couplings.add(np.zeros((len(i), 0)), start, end, -spec.t * weights)
    return free_model(frame, False, couplings)


def _graph_frame(spec: Graph, i: NDArray, j: NDArray) -> Frame:
    """For edges from the sites i to the sites j."""
    last = max(i.max(), j.max())
    sites = last + 1 if spec.positions is None else len(spec.positions)
    if last >= min(sites, MAX_SITES):
        raise InputError(f"edges: the sites run from 0 to {min(sites, MAX_SITES) - 1}")
    positions = _on_a_circle(sites) if spec.positions is None else vectors(spec.positions, spec.parameters)
    if isinstance(spec.distances, str):
        distances = _hops(i, j, sites) if spec.distances == "hops" else None
    else:
        distances = _matrix(spec.distances)
    return Frame(np.zeros((0, 3)), positions, distances)


def _on_a_circle(sites: int) -> NDArray:
    """Positions that are an arc of length 1 apart."""
    angles = 2 * np.pi * np.arange(sites) / sites
    return np.stack([np.cos(angles), np.sin(angles), np.zeros(sites)], axis=1) * sites / (2 * np.pi)


def _hops(i: NDArray, j: NDArray, sites: int) -> NDArray:
    """The number of edges on the shortest path between any two sites."""
    from scipy.sparse import csgraph, csr_array  # slow to import, and only graphs need it

    hops = csgraph.shortest_path(csr_array((np.ones(len(i)), (i, j)), shape=(sites, sites)), directed=False)
    if np.isinf(hops).any():
        raise InputError(
            f"edges: no path joins site 0 to site {np.isinf(hops[0]).argmax()}; sites count from 0"
        )
    return hops
