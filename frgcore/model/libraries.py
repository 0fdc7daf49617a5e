"""`frgcore.model_from`: a function H(k), or the model of another library, which is not imported."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import fractional_matrix_power

from frgcore.errors import InputError
from frgcore.model.from_function import Crystal, section_of

_ROUNDING = 1e-12  # of the largest element


def model_from(
    source: Any,
    lattice: ArrayLike | None = None,
    positions: ArrayLike | None = None,
    *,
    coordinates: Literal["cartesian", "reduced"] = "cartesian",
    momenta: Literal["reduced", "cartesian"] = "reduced",
    spinful: bool | None = None,
    tolerance: float = 1e-9,
) -> dict[str, Any]:
    """A `model` section with the hoppings of `source`. Add the interaction and the Fermi level to it.

    Its key `fit_error` tells how well the hoppings reproduce H(k), as an energy.

    Args:
        source: A function from one momentum to the matrix H(k), or a model of PythTB, TBmodels or sisl.
        lattice: Up to three vectors, for a function or for a TBmodels model that has none.
        positions: For a function, one for each site. By default all sites lie at the origin.
        coordinates: The basis of `positions`.
        momenta: Whether the function takes k in units of the reciprocal vectors, or Cartesian.
        spinful: Whether the rows of H are ↑ and ↓ for each site in turn. By default they are if a function's
            matrix has two rows for each position. A TBmodels model may also have all ↑ first.
        tolerance: The error that is allowed in H(k), relative to its largest element.

    Raises:
        InputError: H(k) is not Hermitian, not periodic or not smooth, or does not fit the geometry.

    Examples:
        >>> model_from(lambda k: -2 * np.cos(2 * np.pi * k[0]), lattice=[[1]])["hoppings"][0]
        {'R': [-1], 'a': 0, 'b': 0, 't': [-1.0, 0.0]}
    """
    library = next((each for cls in type(source).__mro__ if (each := _package(cls)) in _READERS), None)
    try:
        if library:
            if positions is not None or (lattice is not None and library != "tbmodels"):
                raise InputError(f"a model of {library} brings its geometry; leave lattice and positions out")
            crystal = _without_idle_vectors(_READERS[library](source, lattice, spinful))
        elif callable(source):
            crystal = _of_function(source, lattice, positions, coordinates, momenta, spinful)
        else:
            kind = type(source).__name__
            raise InputError(f"expected a function H(k), or a model of PythTB, TBmodels or sisl, not {kind}")
        return section_of(crystal, tolerance)
    except InputError as error:
        raise InputError(f"model_from: {error}") from None


def _package(cls: type) -> str:
    return cls.__module__.partition(".")[0]


def _in_space(rows: ArrayLike | None, key: str) -> NDArray:
    """Padded to three components."""
    try:
        given = np.array(rows, dtype=float)
        given = given if given.size else np.zeros((len(given), 0))
        if given.ndim == 2 and given.shape[1] <= 3 and np.isfinite(given).all():
            return np.pad(given, [(0, 0), (0, 3 - given.shape[1])])
    except (TypeError, ValueError):
        pass
    raise InputError(f"give {key} as a list of vectors, each of up to three numbers")


def _of_function(
    function: Callable,
    lattice: ArrayLike | None,
    positions: ArrayLike | None,
    coordinates: str,
    momenta: str,
    spinful: bool | None,
) -> Crystal:
    if {coordinates, momenta} - {"cartesian", "reduced"}:
        raise InputError("coordinates and momenta are each 'cartesian' or 'reduced'")
    vectors = _in_space(lattice, "lattice")
    if np.linalg.matrix_rank(vectors) < len(vectors):
        raise InputError("the vectors of lattice are not linearly independent")
    reciprocal = 2 * np.pi * np.linalg.pinv(vectors).T[:, : np.asarray(lattice).shape[-1]]

    def hamiltonian(k: NDArray) -> NDArray:
        matrix = np.atleast_2d(np.asarray(function(k @ reciprocal if momenta == "cartesian" else k), complex))
        if matrix.shape != (len(matrix),) * 2 or not np.isfinite(matrix).all():
            raise InputError(
                f"H(k) must be a square matrix of finite numbers, and is not at k = {k.tolist()}"
            )
        return matrix

    size = len(hamiltonian(np.zeros(len(vectors))))
    places = (
        np.zeros((size // (1 + bool(spinful)), 3)) if positions is None else _in_space(positions, "positions")
    )
    if coordinates == "reduced":
        places = places[:, : len(vectors)] @ vectors
    spinful = size == 2 * len(places) if spinful is None else spinful
    if size != len(places) * (1 + spinful):
        raise InputError(
            f"H(k) has {size} rows, which is not {'twice ' * spinful}the {len(places)} positions"
        )
    return Crystal(hamiltonian, vectors, places, spinful)


def _of_pythtb(model: Any, _lattice: ArrayLike | None, _spinful: bool | None) -> Crystal:
    """Version 1 gives H(k) only through its eigenvectors, and does not tell its periodic directions."""
    is_first_version = not hasattr(model, "periodic_dirs")
    vectors, orbitals = (
        (model.get_lat(), model.get_orb()) if is_first_version else (model.lat_vecs, model.orb_vecs)
    )
    periodic = list(model._per if is_first_version else model.periodic_dirs)

    def with_phases(k: NDArray) -> NDArray:
        if not is_first_version:
            matrix = model.hamiltonian(k[None] if periodic else None, flatten_spin_axis=True)
            return np.asarray(matrix).reshape(matrix.shape[-2:])
        energies, states = model.solve_one(k if periodic else None, eig_vectors=True)
        states = np.reshape(states, (len(energies), -1))
        return np.asarray(states.T * energies @ states.conj())

    spins = len(with_phases(np.zeros(len(periodic)))) // len(orbitals)

    def hamiltonian(k: NDArray) -> NDArray:
        phases = np.exp(2j * np.pi * (orbitals[:, periodic] @ k)).repeat(spins)
        return np.asarray(phases[:, None] * with_phases(k) * phases.conj())

    lattice = _in_space(vectors, "lat")
    return Crystal(hamiltonian, lattice[periodic], orbitals @ lattice, spins == 2)


def _of_tbmodels(model: Any, lattice: ArrayLike | None, spinful: bool | None) -> Crystal:
    """It knows no spin, so the two spins of a site are told by their position."""
    if model.uc is None and lattice is None:
        raise InputError("this TBmodels model has no unit cell; give lattice")
    vectors = _in_space(model.uc if lattice is None else lattice, "lattice")
    if len(vectors) != model.dim:
        raise InputError(f"the model has {model.dim} dimensions; give as many vectors as lattice")
    places, order = model.pos @ vectors, np.arange(model.size)
    if spinful:
        pairings = (order.reshape(-1, 2), order.reshape(2, -1).T) if model.size % 2 == 0 else ()
        pairs = next((each for each in pairings if np.allclose(*places[each.T])), None)
        if pairs is None:
            raise InputError("spinful needs two orbitals at each position: in turn, or all ↑ first")
        places, order = places[pairs[:, 0]], pairs.ravel()
    return Crystal(lambda k: model.hamilton(k)[np.ix_(order, order)], vectors, places, bool(spinful))


def _of_sisl(model: Any, _lattice: ArrayLike | None, _spinful: bool | None) -> Crystal:
    """Orbitals that overlap are made orthogonal by Löwdin's S^(−1/2)."""
    if not hasattr(model, "Hk") or getattr(model.spin, "is_nambu", False):
        raise InputError("expected a sisl.Hamiltonian of the normal state")
    geometry, polarized = model.geometry, model.spin.is_polarized
    periodic = np.flatnonzero(np.asarray(geometry.nsc) > 1)

    def hamiltonian(k: NDArray) -> NDArray:
        whole = np.eye(3)[periodic].T @ k
        spins = [{"spin": 0}, {"spin": 1}] if polarized else [{}]
        blocks = [model.Hk(whole, dtype=np.complex128, format="array", **each) for each in spins]
        if not model.orthogonal:
            root = fractional_matrix_power(model.Sk(whole, dtype=np.complex128, format="array"), -0.5)
            blocks = [root @ block @ root for block in blocks]
        return np.asarray(
            sum(np.kron(each, np.diag(spin)) for each, spin in zip(blocks, np.eye(len(blocks))))
        )

    positions = geometry.xyz[geometry.o2a(np.arange(geometry.no))]
    return Crystal(hamiltonian, geometry.cell[periodic], positions, not model.spin.is_unpolarized, unit="eV")


_READERS = {"pythtb": _of_pythtb, "tbmodels": _of_tbmodels, "sisl": _of_sisl}


def _without_idle_vectors(crystal: Crystal) -> Crystal:
    """These libraries hold a layer as a crystal in which nothing hops along one vector."""
    steps, random = np.eye(len(crystal.lattice)), np.random.default_rng(0)
    k = random.random(len(steps))
    here = crystal.hamiltonian(k)
    changes = [abs(crystal.hamiltonian(k + random.random() * step) - here).max() for step in steps]
    used = steps[np.array(changes) > _ROUNDING * abs(here).max()]
    return replace(
        crystal, hamiltonian=lambda k: crystal.hamiltonian(k @ used), lattice=used @ crystal.lattice
    )
