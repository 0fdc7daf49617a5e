"""From a config to points, their jobs and their dataset. The Snakefile imports this: keep it light."""
