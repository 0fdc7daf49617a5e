# The paper's figures that are not plain scans, and its benchmark data set. See docs/paper.md.


include: "publication_names.smk"


rule publication_data:
    input:
        record("publication/settings/{figure}.json"),
    output:
        "results/publication/{figure}.nc",
    log:
        "results/publication/logs/{figure}_data.log",
    localrule: True
    conda:
        "../envs/frgcore.yaml"
    params:
        entry=lambda wildcards: publication_entry(wildcards.figure),
        numerics=NUMERICS,
    shell:
        f"{PUBLISH} data {{params.entry:q}} --output {{output:q}} > {{log:q}} 2>&1"


rule publication_figure:
    input:
        sources=publication_sources,
        settings=record("publication/settings/{figure}.json"),
    output:
        "results/publication/{figure}.pdf",
        report(
            "results/publication/{figure}.png",
            caption="../report/publication.rst",
            category="The paper",
            labels={"figure": "{figure}"},
        ),
    log:
        "results/publication/logs/{figure}.log",
    localrule: True
    conda:
        "../envs/frgcore.yaml"
    params:
        entry=lambda wildcards: publication_entry(wildcards.figure),
    shell:
        f"{PUBLISH} figure {{params.entry:q}} --input {{input.sources:q}} --output {{output:q}} > {{log:q}} 2>&1"


rule publication_benchmark:
    input:
        record("publication/settings/benchmark.json"),
    output:
        [f"results/publication/benchmark/{{system}}/{file}" for file in BENCHMARK_FILES],
    log:
        "results/publication/logs/benchmark_{system}.log",
    localrule: True
    conda:
        "../envs/frgcore.yaml"
    params:
        entry=publication_entry("benchmark"),
        numerics=NUMERICS,
    shell:
        f"{PUBLISH} benchmark {{params.entry:q}} --output {{output:q}} > {{log:q}} 2>&1"
