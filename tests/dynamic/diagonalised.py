"""A small cluster at a temperature, by exact diagonalisation in its whole Fock space."""

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import sparse

from frgcore.basis.mesh import Mesh
from frgcore.config.point import parse_model
from frgcore.model.build import build_model
from frgcore.solvers.tufrg.vertex import bare_vertex

PAULI = {"x": [[0, 1], [1, 0]], "y": [[0, -1j], [1j, 0]], "z": [[1, 0], [0, -1]]}


def product_of(factors):
    return sparse.csr_array(reduce(sparse.kron, factors))


class Cluster:
    """Spin is always an index here, unless there is none. Each local phonon keeps so many `quanta`."""

    def __init__(self, section, temperature, quanta=8):
        model = self.model = build_model(parse_model(section))
        self.temperature, self.copies = temperature, model.spin.degeneracy
        n, modes = model.orbitals * self.copies, model.phonons.count if model.phonons else 0
        rest = [np.eye(quanta)] * modes
        lower, parity = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
        self.c = [product_of([parity] * a + [lower] + [np.eye(2)] * (n - 1 - a) + rest) for a in range(n)]
        self.single = np.kron(model.hoppings.sum(axis=0), np.eye(self.copies))
        self.number = self.bilinear(np.eye(n))
        self.hamiltonian = self.bilinear(self.single) + self._interaction()
        for mode in range(modes):
            ladder = np.diag(np.sqrt(np.arange(1, quanta)), 1)
            b = product_of([np.eye(2**n), *rest[:mode], ladder, *rest[mode + 1 :]])
            self.hamiltonian += self._phonon(mode, b)
        self.levels, self.states = np.linalg.eigh((self.hamiltonian - model.mu * self.number).toarray())
        weights = np.exp(-(self.levels - self.levels[0]) / temperature)
        self.weights = weights / weights.sum()

    def bilinear(self, matrix):
        return sum((matrix[a, b] * self.c[a].T @ self.c[b] for a, b in np.argwhere(matrix)), 0 * self.c[0])

    def _interaction(self):
        vertex, c = bare_vertex(replace(self.model, phonons=None), Mesh(()))(0, 0, 0), self.c
        if self.copies == 2:
            vertex = 2 * np.einsum("abcd,su,tv->asbtcudv", vertex, np.eye(2), np.eye(2)).reshape(
                (len(c),) * 4
            )
        terms = (vertex[i, j, k, m] * c[i].T @ c[j].T @ c[m] @ c[k] for i, j, k, m in np.argwhere(vertex))
        return sum(terms, 0 * c[0]) / 4

    def _phonon(self, mode, b):
        phonons, matrix = self.model.phonons, np.zeros((self.model.orbitals,) * 2, complex)
        own = phonons.oscillator == mode
        np.add.at(matrix, tuple(phonons.orbitals[own].T), phonons.values[own])
        frequency = np.sqrt(phonons.links.sum(axis=0)[mode, mode])
        coupled = self.bilinear(np.kron(matrix, np.eye(self.copies))) * np.sqrt(frequency / 2)
        return frequency * b.T @ b + (b + b.T) @ coupled

    def mean(self, operator):
        return (self.weights @ self._in_states(operator).diagonal()).real

    def _in_states(self, operator):
        return self.states.conj().T @ (operator @ self.states)

    def _between(self, operators, kernel):
        elements = np.array([self._in_states(each) for each in operators])
        return np.einsum("imn,jmn->ij", elements * kernel, elements.conj())

    def self_energy(self, frequency=0):
        nu = 1j * (2 * frequency + 1) * np.pi * self.temperature
        kernel = (self.weights[:, None] + self.weights) / (nu + self.levels[:, None] - self.levels)
        sigma = (
            (nu + self.model.mu) * np.eye(len(self.c))
            - self.single
            - np.linalg.inv(self._between(self.c, kernel))
        )
        return sigma[:: self.copies, :: self.copies]

    def susceptibility(self, kind, frequency=0, direction="z"):
        sites, states = self.model.sites, len(self.c) // self.model.sites
        if kind == "pairing":
            operators = [self.c[2 * i + 1] @ self.c[2 * i] for i in range(sites)]
        else:
            matrix = (np.array(PAULI[direction]) if kind == "spin" else np.eye(states)) / np.sqrt(states)
            operators = [self.bilinear(np.kron(np.diag(np.eye(sites)[i]), matrix)) for i in range(sites)]
            operators = [each - self.mean(each) * sparse.eye_array(each.shape[0]) for each in operators]
        gaps = self.levels - self.levels[:, None] - 2j * np.pi * self.temperature * frequency
        same = abs(gaps) < 1e-9
        kernel = (self.weights[:, None] - self.weights) / np.where(same, 1, gaps)
        return self._between(operators, np.where(same, self.weights[:, None] / self.temperature, kernel))

    @property
    def filling(self):
        return self.mean(self.number) / len(self.c)

    @property
    def energy(self):
        return self.mean(self.hamiltonian)

    @property
    def double_occupancy(self):
        pairs = [self.c[2 * i + 1] @ self.c[2 * i] for i in range(self.model.sites)]
        return np.mean([self.mean(pair.T @ pair) for pair in pairs])
