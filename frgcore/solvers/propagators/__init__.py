"""The propagator that solvers are given, its values on fine meshes, and how fine those must be."""
