"""Discretisation of a model: meshes, bonds and symmetry."""
