# Config → points → one flow each → analysis → dataset → figure. See docs/workflow.md.
from snakemake.utils import min_version

min_version("9.10")


include: "workflow/rules/common.smk"
include: "workflow/rules/flows.smk"
include: "workflow/rules/scans.smk"
include: "workflow/rules/figures.smk"


report: "workflow/report/workflow.rst"


if RUN and RUN.plan.config.publication:

    include: "workflow/rules/publication.smk"


rule all:
    default_target: True
    input:
        targets,
    localrule: True


onstart:
    # One failed point stops no others, and nothing is discarded: every output is written atomically.
    workflow.scheduler.keepgoing = True
    workflow.execution_settings.keep_incomplete = True


onsuccess:
    print_summary()


onerror:
    print_failures()
