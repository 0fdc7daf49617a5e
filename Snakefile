# The rules come from the installed frgcore, so this folder cannot go out of date. Add your own below.
import frgcore


include: frgcore.SNAKEFILE


rule all:
    default_target: True
    input:
        rules.phase_diagrams.input,
    localrule: True
