# snakemake --profile slurm. Try it first with `frgcore try-cluster`. See docs/cluster.md.

# ---- Your site ----
default-resources:
  # slurm_account: my_project
  # slurm_partition: compute
  launcher: srun --mpi=pmi2 # for MPICH, as installed with frgcore; --mpi=pmix for Open MPI
config:
  ranks: 1 # MPI ranks of each flow, unless its scan says otherwise
  # max_memory_mb: 240000   # if a job may have less than the partition's nodes allow
  # max_hours: 24           # likewise, of the partition's time limit
jobs: 200 # jobs in the queue at once
# group-components:
#   short: 20               # at most so many short flows in one job; 1 gives each its own

# ---- Seldom changed ----
executor: slurm
retries: 2 # for each job; one that ran out of memory gets twice as much
latency-wait: 30 # seconds until a file that a node wrote shows on the login node
local-cores: 2 # for datasets and figures
slurm-status-command: squeue # frgcore changes it to sacct where squeue would miss a job
slurm-init-seconds-before-status-checks: 3 # the executor waits longer as long as no job ends
