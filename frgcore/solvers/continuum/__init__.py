"""Loops at any transfer momentum and any frequency, with no mesh."""
