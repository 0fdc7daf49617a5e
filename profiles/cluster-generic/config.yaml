# snakemake --profile profiles/cluster-generic, for PBS, LSF and the like. See docs/cluster.md.
# Try it first with `frgcore try-cluster --profile profiles/cluster-generic`.

# ---- Your site; its queue and account go into queue.sh ----
config:
  ranks: 1 # MPI ranks of each flow, unless its scan says otherwise
  # max_memory_mb: 240000   # the most that a job can get, all ranks together
  # max_hours: 24           # the queue's time limit; longer flows go on in further jobs
default-resources:
  launcher: mpiexec
  tasks: 1 # this and the next two are for rules of your own
  cpus_per_task: threads
  runtime: 60
jobs: 200 # jobs in the queue at once

# ---- Seldom changed ----
executor: cluster-generic
cluster-generic-submit-cmd: >-
  sh profiles/cluster-generic/queue.sh submit
  {resources.tasks} {resources.cpus_per_task} {resources.mem_mb} {resources.runtime}
cluster-generic-status-cmd: sh profiles/cluster-generic/queue.sh status
cluster-generic-cancel-cmd: profiles/cluster-generic/queue.sh
max-status-checks-per-second: 2
retries: 2 # for each job; one that ran out of memory gets twice as much
latency-wait: 30 # seconds until a file that a node wrote shows on the login node
local-cores: 2 # for datasets and figures
