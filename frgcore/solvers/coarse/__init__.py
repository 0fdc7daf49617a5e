"""The flow behind `mesh: auto`: TUFRG on a coarse mesh, with smoothed loops."""
