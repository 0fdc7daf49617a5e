"""Truncated-unity FRG in the per-site bond basis, in momentum space or on a finite cluster."""
