"""The bands of a model over the whole zone, and its Fermi level."""
