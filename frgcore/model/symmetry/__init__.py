"""The symmetries of a model: finding them, and imposing those that it nearly has."""
