rule launcher:
    """A tiny job on two nodes, before the first flow of several ranks: does the launcher join them?"""
    output:
        "results/jobs/launcher-{setup,[0-9a-f]+}.json",
    log:
        "results/jobs/launcher-{setup}.log",
    retries: 0
    conda:
        "../envs/frgcore.yaml"
    resources:
        **LINK.resources_of_trial(),
    params:
        launcher=lambda wildcards, resources: resources.get("launcher", "mpiexec"),
    shell:
        LINK.python + " -m frgcore step launcher {output:q} --launcher={params.launcher:q} > {log:q} 2>&1"
