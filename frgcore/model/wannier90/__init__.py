"""Wannier90's files, and the crystal that they describe, in eV and Å."""
