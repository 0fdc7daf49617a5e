"""Integration in Λ, checkpoints and the result file."""
