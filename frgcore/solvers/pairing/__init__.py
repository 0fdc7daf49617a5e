"""The leading pairing of each irrep, converged in the bonds. `spectrum.py` holds the whole calculation."""
