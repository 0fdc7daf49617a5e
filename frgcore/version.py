"""The release, and the generation of its numerics."""

__version__ = "0.2.0"

# Part of every flow's hash. Raise it when a release changes what a flow computes.
NUMERICS = 1

# The same for one kind of model, where a release changes only how that is read.
CORRECTED_MODELS = {"wannier90": 1}

# The same for flows with `bond_length: auto`, where a release changes only those.
AUTOMATIC_BONDS = 1

# Part of the name of every analysis file, beside the release. Raise it when an analysis gains or changes.
ANALYSES = 1
