"""In Snakemake's own process: which flows a config still needs, and the jobs that they make."""
