# Older working folders read this file too, with LINK as the only name that it may rely on.


include: "launcher.smk"


checkpoint flow:
    """One MPI flow, one long flow, or a batch of light ones, each with its analyses.

    The flows are no outputs, so Snakemake never removes one. What a job leaves open goes to further ones.
    """
    input:
        LINK.inputs_of_job,
    output:
        r"results/jobs/{job,[0-9a-f]+-\d+}/receipt.json",
    log:
        "results/jobs/{job}/job.log",
    benchmark:
        "results/jobs/{job}/benchmark.tsv"
    priority: LINK.priority_of_job
    conda:
        "../envs/frgcore.yaml"
    threads: LINK.cores_of_job
    resources:
        **LINK.resources_of_job(),
    params:
        launcher=lambda wildcards, resources: resources.get("launcher", "mpiexec"),
    shell:
        f"exec {LINK.python} -m frgcore"
        + " step job {output:q} --launcher={params.launcher:q} --ranks={resources.tasks} --cores={threads}"
        + " --memory={resources.mem_mb} --minutes={resources.runtime} --attempt={resources.attempt}"
        + " > {log:q} 2>&1"


rule stored_flow:
    """One flow, for those who name its file as a target."""
    input:
        LINK.inputs_of_stored_flow,
    output:
        update("results/flows/{hash,[0-9a-f]{20}}/flow.h5"),
    log:
        "results/jobs/stored-{hash}.log",
    retries: 0
    localrule: True
    conda:
        "../envs/frgcore.yaml"
    shell:
        "ls {output:q} > {log:q} 2>&1"


rule unfinished_scan:
    """Fails in place of a scan's dataset when one of its points has, so that the last dataset is kept."""
    output:
        "results/runs/{run,[0-9a-f]+}/unfinished/{scan,[^/]+}",
    log:
        "results/runs/{run}/{scan}.log",
    retries: 0
    localrule: True
    conda:
        "../envs/frgcore.yaml"
    shell:
        "false"
