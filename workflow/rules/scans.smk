checkpoint refine:
    """The scan's points after one more step of boundary refinement."""
    input:
        record=scan_record,
        flows=flows_before_step,
    output:
        "results/scans/{scan}/steps/{step}.json",
    log:
        "results/scans/{scan}/logs/step_{step}.log",
    localrule: True
    params:
        scan=scan_digest,
    shell:
        FRGCORE
        + " step refine {input.record:q} --step={wildcards.step} --cores={threads} -o {output:q} 2>&1 | tee {log:q}"


rule dataset:
    """Collect the verdicts, first analysing stored flows whose analysis settings are new."""
    input:
        record=scan_record,
        flows=scan_flows,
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
    threads: lambda wildcards: RUN.analysis_cores(wildcards.scan)
    params:
        scan=scan_digest,
    shell:
        FRGCORE + " step dataset {input.record:q} --cores={threads} 2>&1 | tee {log:q}"
