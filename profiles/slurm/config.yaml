# snakemake --profile slurm. See docs/cluster.md.

# ---- Your site ----
default-resources:
  # slurm_account: my_project
  # slurm_partition: compute
  launcher: srun --mpi=pmi2 # for MPICH, as installed with frgcore; --mpi=pmix for Open MPI
config:
  ranks: 1 # MPI ranks of each flow, unless its scan says otherwise
  # max_memory_mb: 240000   # the most that one job can get; without it, this machine's memory
  # max_hours: 24           # the partition's time limit
jobs: 200 # jobs in the queue at once
group-components:
  short: 20 # flows of under a minute that share one job; 1 gives each its own

# ---- Seldom changed ----
executor: slurm
retries: 2 # each doubles the memory and the time, and resumes from the checkpoint
keep-going: true
keep-incomplete: true # outputs are written atomically
rerun-incomplete: true
latency-wait: 30
local-cores: 2
resources:
  lane: 1 # flows that share a job take turns on one core
slurm-status-command: squeue # sacct is absent without accounting, and misses scancel
slurm-init-seconds-before-status-checks: 5
