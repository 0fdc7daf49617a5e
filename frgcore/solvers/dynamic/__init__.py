"""The vertex with three frequencies and the self-energy, at a temperature. Start at `equations.py`."""
