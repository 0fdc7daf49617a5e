# Short flows in one cluster job take turns on one core; see profiles/slurm.
resource_scopes:
    lane="local",


rule flow:
    """One point's flow, resumed from its checkpoint, and then its analysis."""
    input:
        unless_requested,
    output:
        # A retried group of flows keeps those that had finished.
        update("results/flows/{hash}/flow.h5"),
    log:
        "results/flows/{hash}/flow.log",
    group:
        flow_group
    threads: flow_cores
    resources:
        mem_mb=lambda wildcards, attempt: request(wildcards).memory_at(attempt),
        mem_mb_per_cpu=lambda wildcards, attempt: request(wildcards).memory_per_core_at(attempt),
        runtime=lambda wildcards, attempt: request(wildcards).minutes_at(attempt),
        tasks=lambda wildcards: request(wildcards).ranks,
        cpus_per_task=lambda wildcards: request(wildcards).threads,
        mpi=lambda wildcards: "mpi" if request(wildcards).ranks > 1 else "",
        lane=lambda wildcards: int(request(wildcards).short),
    params:
        options=flow_options,
    shell:
        FRGCORE + " step flow {output:q} {params.options} > {log:q} 2>&1"
