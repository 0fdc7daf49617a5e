"""Finding the peaks of a function of q and Λ. It knows nothing of vertices or loops."""
