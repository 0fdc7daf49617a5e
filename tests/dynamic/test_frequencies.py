"""The tables over frequencies, against literal sums."""

import numpy as np
import pytest

from frgcore.solvers.channels import C, D, P
from frgcore.solvers.dynamic.frequencies import Frequencies
from frgcore.solvers.dynamic.lehmann import Lehmann

TEMPERATURE = 0.1
LEHMANN = Lehmann.within(20, TEMPERATURE)


def level(n, energy):
    return 1 / (1j * LEHMANN.frequency(n) - energy)


def fermi(energy):
    return 1 / (np.exp(energy / TEMPERATURE) + 1)


@pytest.mark.parametrize("energy", np.random.default_rng(0).normal(size=4) * [0.1, 1, 3, 8])
def test_a_level_is_known_at_every_frequency_from_the_nodes(energy):
    n, at_nodes = np.arange(-2000, 2000), level(LEHMANN.nodes, energy)
    assert abs(LEHMANN.cardinals(n) @ at_nodes / level(n, energy) - 1).max() < 1e-5
    assert 0.5 + LEHMANN.sum_weights @ at_nodes == pytest.approx(fermi(energy), abs=1e-6)


def test_the_bins_of_a_loop_add_up_to_lindhards_function():
    frequencies, (first, second) = Frequencies(LEHMANN, 4, 1.5), (0.3, -1.1)
    lines = level(LEHMANN.nodes, first), level(LEHMANN.nodes, second)
    for transfer, edges, terms in zip(frequencies.transfers, frequencies.edges, frequencies.loop_terms):
        products = (lines[0] @ terms.first) * (lines[1] @ terms.second)
        exact = (1 - fermi(first) - fermi(second)) / (first + second - 2j * np.pi * TEMPERATURE * transfer)
        assert products.sum() == pytest.approx(exact, abs=1e-6)
        assert lines[0] @ LEHMANN.pair_sums(transfer) @ lines[1] == pytest.approx(exact, abs=1e-6)
        n = np.arange(*edges[:2])
        literal = TEMPERATURE * level(n, first) @ level(transfer - 1 - n, second)
        assert products[terms.bin == 1].sum() == pytest.approx(literal, abs=1e-7)


@pytest.mark.parametrize(("target", "source"), [(P, C), (C, P), (C, D)])
def test_a_boson_crosses_into_the_lowest_bins_of_another_channel(target, source):
    """Its transfer is ν − ν' between the particle-hole channels, and ν + ν' from or to the pairs."""
    frequencies = Frequencies(LEHMANN, 4, 3)
    boson = (1 / (9 + frequencies.transfers**2)).repeat(frequencies.bins**2)
    bins = frequencies.bins[0]
    seen = (frequencies.projection(target, source, 0) @ np.tile(boson, 2)).reshape(bins, bins)
    n = np.arange(-4, 4)
    transfer = n[:, None] + n + 1 if P in (target, source) else n[:, None] - n
    lowest = slice(bins // 2 - 4, bins // 2 + 4)
    np.testing.assert_allclose(seen[lowest, lowest], 1 / (9 + transfer**2), rtol=3e-3)
    np.testing.assert_allclose(seen, seen[::-1, ::-1], atol=1e-12)
