"""The right-hand sides dV/dΛ, behind the protocols of `protocol.py`."""
