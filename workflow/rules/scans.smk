rule dataset:
    """Collect the verdicts of a scan."""
    input:
        dataset_inputs,
    output:
        dataset="results/scans/{scan}/phase_diagram.nc",
        table=report(
            "results/scans/{scan}/points.csv",
            caption="../report/table.rst",
            category="Scans",
            subcategory="{scan}",
            labels={"content": "table of points"},
        ),
        summary="results/scans/{scan}/summary.txt",
    log:
        "results/scans/{scan}/logs/dataset.log",
    localrule: True
    conda:
        "../envs/frgcore.yaml"
    params:
        scan=planned(lambda run, wildcards: run.digests[wildcards.scan]),
    shell:
        FRGCORE + " step dataset {output.dataset:q} 2>&1 | tee {log:q}"
