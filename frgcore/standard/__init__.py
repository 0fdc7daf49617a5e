"""The standard form of a model: one for all ways of writing the same physics. See form.py."""
