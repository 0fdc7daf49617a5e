"""Phonons against a literal flow, the displacements' own propagator, and the limits of fast and slow ones."""

import numpy as np
import pytest
from points import EULER, sample, tufrg, whole
from scipy.integrate import solve_ivp

import frgcore
from frgcore.basis.bonds import bonds_within
from frgcore.cli import main
from frgcore.config.point import parse_model
from frgcore.errors import InputError
from frgcore.model.build import build_model
from frgcore.model.phonon_coupling import coupling_constant
from frgcore.model.symmetry.point_group import find_symmetry
from frgcore.solvers.interaction import PhononExchange
from frgcore.standard.form import standard_form

pytestmark = pytest.mark.filterwarnings("ignore::frgcore.errors.TruncationWarning")

SQUARE = {"name": "hubbard", "t_prime": -0.2, "U": 2.0, "mu": -0.6}
SSH = {"type": "ssh", "g": 0.3, "frequency": 1.3}
SPRINGS = {
    "type": "springs",
    "mass": 1.5,
    "springs": [{"stiffness": 1.0, "g": 0.3, "deformation": 0.1}, {"shell": 2, "stiffness": 0.4}],
}


def holstein(g, frequency):
    return {"type": "holstein", "g": g, "frequency": frequency}


def built(model, *terms):
    return build_model(parse_model(model | {"interactions": list(terms)}))


def literal_flow(hamiltonian, U, operators, dynamical):
    """V + Π(0) of a cluster, for H = Σ x_α operators[α] and coordinates x with this dynamical matrix."""
    n = len(hamiltonian)

    def retarded(frequency):
        propagator = np.linalg.pinv(frequency**2 * np.eye(len(dynamical)) + dynamical, hermitian=True)
        return -np.einsum("xac,xy,ybd->abcd", operators, propagator, operators)

    v = np.zeros((n,) * 4, complex)
    v[(np.arange(n),) * 4] = U
    for scale in EULER["start"] - EULER["step"] * np.arange(EULER["steps"]):
        lines = [np.linalg.inv(1j * sign * scale * np.eye(n) - hamiltonian) for sign in (1, -1)]
        across, along = v + retarded(scale), v + retarded(0)
        crossed = across.swapaxes(2, 3)

        def holes(a, b, lines=lines):
            return sum(np.einsum("iakb,bd,ca,djcl->ijkl", a, g, g, b, optimize=True) for g in lines)

        rate = sum(
            np.einsum("ijab,ac,bd,cdkl->ijkl", across, g, g.conj().T, across, optimize=True) for g in lines
        )
        rate += holes(crossed, crossed).swapaxes(2, 3) - 2 * holes(along, along)
        v -= EULER["step"] * (rate + holes(along, crossed) + holes(crossed, along)) / (2 * np.pi)
    return v + retarded(0)


def test_a_chain_with_every_kind_of_mode_follows_the_literal_equations():
    n, masses, stiffness = 4, 2.0, 0.7
    hop = [np.eye(n)[:, [i]] @ np.eye(n)[[i + 1]] for i in range(n - 1)]
    density = [np.diag(row) for row in np.eye(n)]
    general = [{"R": [1], "t": [0.2, 0.5]}, {"R": [0], "cell": [1], "t": -0.7}]
    terms = [
        holstein(0.4, 0.8),
        {"type": "breathing", "g": 0.2, "frequency": 0.5},
        {"type": "phonon", "g": 0.6, "frequency": 1.1, "hoppings": general},
        {
            "type": "springs",
            "mass": masses,
            "springs": [{"stiffness": stiffness, "g": 0.3, "deformation": 0.2}],
        },
    ]
    local = [(0.4, 0.8, each) for each in density] + [(0.2, 0.5, a - b) for a, b in zip(density, density[1:])]
    local += [(0.6, 1.1, (0.2 + 0.5j) * t + (0.2 - 0.5j) * t.T - 0.7 * d) for t, d in zip(hop, density[1:])]
    stretch = (np.eye(n, k=1) - np.eye(n))[:-1] / np.sqrt(masses)
    on_bonds = [0.3 * (t + t.T) + 0.2 * (a + b) for t, a, b in zip(hop, density, density[1:])]
    operators = [g * np.sqrt(2 * w) * each for g, w, each in local] + list(
        np.tensordot(stretch.T, on_bonds, 1)
    )
    dynamical = np.diag([w**2 for _, w, _ in local] + [0] * n)
    dynamical[-n:, -n:] = stiffness * stretch.T @ stretch

    chain = {
        "name": "chain",
        "U": 1.5,
        "mu": 0.3,
        "supercell": [n],
        "boundary": "open",
        "interactions": terms,
    }
    result = frgcore.run({"model": chain, "method": {"bond_length": "all"}, "flow": EULER})
    expected = literal_flow(-sum(t + t.T for t in hop) - 0.3 * np.eye(n), 1.5, np.array(operators), dynamical)
    assert abs(whole(result)[0, 0, 0] - expected).max() < 2e-5  # springs are interpolated in frequency


def test_springs_on_a_lattice_have_the_propagator_of_the_displacements():
    model, q, frequency = built(SQUARE, SPRINGS), np.array([0.13, 0.31]), 0.7
    bonds = bonds_within(model, 1.0)
    dynamical, couplings = np.zeros((2, 2)), np.zeros((len(bonds), 2), complex)
    for cell, stiffness in {(1, 0): 1.0, (0, 1): 1.0, (1, 1): 0.4, (1, -1): 0.4}.items():
        wave = np.exp(2j * np.pi * (q @ cell))
        stretch = (wave - 1) * np.array(cell) / np.linalg.norm(cell) / np.sqrt(1.5)
        dynamical += stiffness * np.outer(stretch.conj(), stretch).real
        if stiffness == 1:
            for end, value in {
                cell: 0.3,
                tuple(-np.array(cell)): 0.3 / wave,
                (0, 0): 0.1 + 0.1 / wave,
            }.items():
                couplings[(bonds.cells == end).all(axis=1)] += value * stretch
    expected = -couplings @ np.linalg.inv(frequency**2 * np.eye(2) + dynamical) @ couplings.conj().T

    exchange, found = PhononExchange.of(model, bonds, q[None]), np.zeros((1, 3, 5, 5), complex)
    exchange.add_to(found, 1 / (1 + (frequency / model.phonons.frequencies) ** 2))
    assert abs(found[0, 2] - expected).max() < 2e-4 * abs(expected).max()
    assert model.phonons.dispersion(q[None])[0] == pytest.approx(np.sqrt(np.linalg.eigvalsh(dynamical)))
    assert model.phonons.dispersion(np.zeros((1, 2))).max() < 1e-7  # the acoustic sum rule


def test_a_mesh_with_all_bonds_is_the_periodic_cluster():
    buckling = {"type": "buckling", "g": 0.2, "frequency": 0.6}
    model = {"name": "chain", "U": 2.0, "mu": -0.4, "interactions": [SSH, buckling]}
    ring = model | {"supercell": [5], "boundary": "periodic"}
    sites = whole(frgcore.run({"model": ring, "method": {"bond_length": "all"}, "flow": EULER}))[0, 0, 0]
    waves = np.exp(2j * np.pi * np.outer(range(5), range(5)) / 5)
    expected = np.einsum("abc,ia,jb,kc->ijk", sites[..., 0], waves.conj(), waves.conj(), waves)
    assert abs(whole(frgcore.run(tufrg(model, [5], 1, "all"))).squeeze() - expected).max() < 1e-12


def test_spin_as_an_index_changes_nothing():
    model = SQUARE | {"interactions": [holstein(0.5, 0.6), SSH, SPRINGS]}
    su2, spinful = (
        sample(frgcore.run(tufrg(model | {"spinful": each}, [4, 4], 3, 1))) for each in (False, True)
    )
    assert abs(spinful[:, 0, 1, 0, 1] - su2[:, 0, 0, 0, 0]).max() < 1e-7


@pytest.mark.parametrize("mesh", [[6, 6], "auto"])
def test_a_fast_phonon_is_an_attraction(mesh):
    method, frequency = {"mesh": mesh, "bond_length": 1, "skip_q_check": True}, 1e7
    retarded = SQUARE | {"interactions": [holstein(np.sqrt(2.5 * frequency), frequency)]}
    found, expected = (
        frgcore.run({"model": each, "method": method}) for each in (retarded, SQUARE | {"U": -3})
    )
    assert found.critical_scale == pytest.approx(
        expected.critical_scale, rel=1e-8 if mesh != "auto" else 2e-3
    )


def test_slow_phonons_give_the_isotope_effect_and_the_pseudopotential():
    """In the Cooper channel of a chain the flow is one equation, with the loop 1 / (πΛ √(Λ² + 4))."""

    def scales(U, frequency, attraction=1.5):
        model = {
            "name": "chain",
            "U": U,
            "interactions": [holstein(np.sqrt(attraction * frequency / 2), frequency)],
        }
        flow = {"start": 100, "stop": 1e-9, "diverge_at": 50}
        found = frgcore.run({"model": model, "method": {"bond_length": 0, "channels": "P"}, "flow": flow})

        def slope(x, phi):
            return (
                (phi + U - attraction / (1 + np.exp(2 * x) / frequency**2)) ** 2
                / np.pi
                / np.hypot(np.exp(x), 2)
            )

        def threshold(x, phi):
            return phi[0] + 50

        threshold.terminal = True
        exact = solve_ivp(slope, np.log([100, 1e-9]), [0.0], events=threshold, rtol=1e-8, max_step=0.5)
        return found.critical_scale, np.exp(exact.t[-1])

    light, heavy, repelled = scales(0, 4e-3), scales(0, 1e-3), scales(2.5, 1e-3)
    for found, exact in (light, heavy, repelled):
        assert found == pytest.approx(exact, rel=5e-3)
    assert light[0] / heavy[0] == pytest.approx(4, rel=0.01)
    assert 1e-9 < repelled[0] < heavy[0] / 5  # it pairs although U exceeds the attraction


def test_a_slow_phonon_softens_as_in_the_rpa_and_leaves_the_spins_alone(tmp_path):
    frequency, attraction, stop = 1e-4, 0.05, 0.3
    model = {"name": "chain", "interactions": [holstein(np.sqrt(attraction * frequency / 2), frequency)]}
    point = {"model": model, "method": {"bond_length": 1}, "flow": {"start": 1e4, "stop": stop}}
    frgcore.run(point).save(tmp_path / "flow.h5")
    result = frgcore.load(tmp_path / "flow.h5")
    order, energies = frgcore.analyze(result), 2 * np.cos(np.pi * (np.arange(1000) + 0.5) / 1000)
    bubble = (np.arctan(energies / stop) / (np.pi * energies)).mean()
    assert order.dataset.phonon_q.values == pytest.approx([0.5], abs=1e-3)
    assert 1 - (order.phonon_frequency / frequency) ** 2 == pytest.approx(2 * attraction * bubble, rel=0.01)
    spin, charge, bare = (result.susceptibility(kind, [[0.3]]).item() for kind in ("spin", "charge", "bare"))
    assert abs(spin - bare) < 0.02 * abs(charge - bare)
    assert order.tendency is None and not order.lattice_unstable  # the flow has ended above the phonon


def test_a_lattice_that_is_unstable_from_the_start_is_told():
    point = tufrg(
        {"name": "hubbard", "interactions": [holstein(1.0, 0.4)]}, [4, 4], 3, 0, {}, skip_q_check=True
    )
    order = frgcore.analyze(frgcore.run(point))
    assert order.kind == "CDW" and order.lattice_unstable and "unstable from the start" in repr(order)


def test_a_density_wave_that_sets_in_below_the_phonon_is_found():
    """Above the phonon nothing grows in the spin channel, and the search must not leave it for that."""
    model = {"name": "hubbard", "interactions": [SSH | {"g": 0.02, "frequency": 0.003}]}
    result = frgcore.run({"model": model, "method": {"bond_length": 1, "channels": "C"}})
    assert frgcore.analyze(result, methods=[]).label == "AFM" and result.critical_scale < 0.003


def test_the_symmetry_search_sees_couplings_and_frequencies():
    along = [SSH | {"R": cell} for cell in ([1, 0], [0, 1])]
    same_strength = along[1] | {"g": 0.6, "frequency": 5.2}
    for terms, order in [([SSH, SPRINGS], 8), (along, 8), (along[:1], 4), ([along[0], same_strength], 4)]:
        assert len(find_symmetry(built(SQUARE, *terms))) == order


def test_the_two_jahn_teller_modes_keep_the_symmetry_that_one_breaks():
    hoppings = [{"i": "dx2-y2", "j": "dx2-y2", "R": [1, 0, 0], "t": -1}]
    atoms = [{"element": "Mn", "orbitals": ["dx2-y2", "dz2"]}]
    model = {
        "name": "tight_binding",
        "lattice": np.eye(3).tolist(),
        "atoms": atoms,
        "symmetric_hoppings": hoppings,
    }
    modes = [
        {"type": "phonon", "g": 0.2, "frequency": 0.3, "hoppings": [{"i": 0, "j": 0, "matrix": matrix}]}
        for matrix in ([[1, 0], [0, -1]], [[0, 1], [1, 0]])
    ]
    assert [len(find_symmetry(built(model, *each))) for each in (modes, modes[:1])] == [48, 16]


def test_a_supercell_with_a_phase_has_the_phonons_of_the_primitive_cell():
    def hopping(phase):
        hoppings = [{"R": [1, 0], "t": [-np.cos(phase), -np.sin(phase)]}, {"R": [0, 1], "t": -1}]
        mode = {"type": "phonon", "g": 0.3, "frequency": 0.7, "hoppings": hoppings[:1]}
        springs = SPRINGS | {"springs": [{"stiffness": 1, "deformation": 0.2}, SPRINGS["springs"][1]]}
        return {"name": "tight_binding", "lattice": [[1, 0], [0, 1]], "hoppings": hoppings}, mode, springs

    (plain, *terms), (twisted, *others) = hopping(0), hopping(0.3)
    models = (
        built(plain, *terms),
        standard_form(built(twisted | {"supercell": [[1, 1], [1, -1]]}, *others)).model,
    )
    spectra = []
    for model in models:
        bonds, phi = bonds_within(model, 1.0), np.zeros((1, 3, 5, 5), complex)
        exchange = PhononExchange.of(model, bonds, np.array([[0.2, 0.2]]))
        exchange.add_to(phi, 1 / (1 + 0.5 / model.phonons.frequencies**2))
        spectra.append(np.linalg.eigvalsh(phi[0, 2]))
    assert (
        models[1].sites == 1 and spectra[1] == pytest.approx(spectra[0], abs=1e-4) and spectra[0][1] < -0.01
    )


def test_lambda_is_the_mean_attraction_on_the_fermi_surface(tmp_path, capsys):
    """In a half-filled chain N(0) = 1/2π, and a bond phonon scatters only backwards, by 2g."""
    chain = {"name": "chain"}
    assert coupling_constant(built(chain, holstein(0.5, 0.25))) == pytest.approx(1 / np.pi, rel=1e-3)
    assert coupling_constant(built(chain, SSH)) == pytest.approx(0.3**2 * 2 / 1.3 / np.pi, rel=1e-3)
    spring = {"type": "springs", "springs": [{"stiffness": 2, "g": 0.3}]}
    assert coupling_constant(built(chain, spring)) == pytest.approx(0.3**2 / 2 / np.pi, rel=1e-3)
    (tmp_path / "a.yaml").write_text(f"model: {{name: chain, interactions: [{spring}]}}")
    assert main(["bands", str(tmp_path / "a.yaml"), "-o", str(tmp_path / "a.svg")]) == 0
    assert "phonons from 0 to 2.828\n  coupling lambda 0.0143" in capsys.readouterr().out
    assert "phonon frequency" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("term", "changes", "message"),
    [
        (SSH, {"method": {"name": "grid", "mesh": [4, 4]}}, "method.name: grid cannot have the phonons"),
        (SSH, {"method": {"name": "npatch"}}, "method.name: npatch cannot"),
        (SSH, {"flow": {"regulator": "omega"}}, "flow.regulator: omega cannot"),
        (SSH, {"method": {"mesh": [4, 4], "bond_length": 0}}, "needs bond_length: 1"),
        (SSH | {"frequency": 0}, {}, "interactions.0: frequency must be positive"),
        (SPRINGS | {"mass": [1, 2]}, {}, "one for each of the 1 atoms"),
        (SPRINGS | {"springs": [{"stiffness": -1}]}, {}, "springs.0: stiffness must be positive"),
        (SSH | {"type": "phonon", "hoppings": [{"shell": 1, "t": 1}]}, {}, "take the type ssh"),
        (SSH | {"type": "phonon", "hoppings": [{"shell": 0, "t": 1, "spin": "z"}]}, {}, "needs spinful"),
    ],
)
def test_what_cannot_be_is_refused(term, changes, message):
    with pytest.raises(InputError, match=message):
        frgcore.run({"model": SQUARE | {"interactions": [term]}} | changes)
