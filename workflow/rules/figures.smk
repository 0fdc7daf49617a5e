rule diagram:
    input:
        dataset="results/scans/{scan}/phase_diagram.nc",
        published=planned(lambda run, wildcards: plot_files(scan_settings(wildcards).plot)),
        settings=record("scans/{scan}/plot.json"),
    output:
        "results/scans/{scan}/phase_diagram.pdf",
        report(
            "results/scans/{scan}/phase_diagram.png",
            caption="../report/diagram.rst",
            category="Scans",
            subcategory="{scan}",
            labels={"content": "phase diagram"},
        ),
    log:
        "results/scans/{scan}/logs/diagram.log",
    localrule: True
    conda:
        "../envs/frgcore.yaml"
    params:
        settings=planned(lambda run, wildcards: as_json(scan_settings(wildcards).plot)),
    shell:
        FRGCORE
        + " step diagram {input.dataset:q} --settings {params.settings:q} -o {output:q} 2>&1 | tee {log:q}"


rule overlay:
    input:
        datasets=overlay_datasets,
        published=planned(lambda run, wildcards: plot_files(overlay_settings(wildcards))),
        settings=record("overlays/settings/{overlay}.json"),
    output:
        "results/overlays/{overlay}.pdf",
        report(
            "results/overlays/{overlay}.png",
            caption="../report/overlay.rst",
            category="Overlays",
            labels={"overlay": "{overlay}"},
        ),
    log:
        "results/overlays/logs/{overlay}.log",
    localrule: True
    conda:
        "../envs/frgcore.yaml"
    params:
        settings=planned(lambda run, wildcards: as_json(overlay_settings(wildcards))),
    shell:
        FRGCORE
        + " step overlay {input.datasets:q} --settings {params.settings:q} -o {output:q} 2>&1 | tee {log:q}"


rule sheet:
    input:
        flow="results/flows/{hash}/flow.h5",
        settings=record("scans/{scan}/analysis.json"),
    output:
        report(
            "results/scans/{scan}/sheets/{hash}.png",
            caption="../report/sheet.rst",
            category="Sheets",
            subcategory="{scan}",
            labels=lambda wildcards: {"point": LINK.run.describe(wildcards.scan, wildcards.hash)},
        ),
    log:
        "results/scans/{scan}/logs/sheet_{hash}.log",
    localrule: True
    conda:
        "../envs/frgcore.yaml"
    params:
        settings=planned(lambda run, wildcards: as_json(scan_settings(wildcards).analysis)),
    shell:
        FRGCORE + " step sheet {input.flow:q} --settings {params.settings:q} -o {output:q} 2>&1 | tee {log:q}"
