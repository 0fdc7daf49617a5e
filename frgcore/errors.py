"""Faults that are reported to the user as one message, without a traceback."""

# What a flow says that it was stopped by, when it has saved itself for the next job.
TIME_LIMIT = "its time limit"


class FrgError(Exception):
    """Base of every fault that frgcore explains itself."""


class InputError(FrgError, ValueError):
    """A config, model or data file is wrong. The message names the file, the key and the fix."""


class DamagedFile(InputError):
    """A stored file is cut off or corrupt, as opposed to missing or of a newer release."""


class FlowError(FrgError, ArithmeticError):
    """A flow could not be completed."""


class InputWarning(UserWarning):
    """The input was read, but perhaps not as it was meant."""


class TruncationWarning(UserWarning):
    """An interaction reaches further than the kept bonds or the mesh, or a flow ends too early."""


class StrongCouplingWarning(UserWarning):
    """A flow diverged so high that one loop is a hint only."""
