"""Figures, drawn from stored datasets in one style."""
