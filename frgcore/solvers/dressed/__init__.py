"""TUFRG with the self-energy and, optionally, one frequency for each channel, on small finite clusters."""
