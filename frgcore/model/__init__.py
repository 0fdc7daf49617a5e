"""Lattice models: geometry, hoppings, interactions and the Fermi level."""
