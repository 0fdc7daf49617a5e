"""Where jobs run: a site's settings and limits, and the only code that asks SLURM anything."""
