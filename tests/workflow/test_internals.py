"""What frgcore reads and sets in Snakemake, with a Snakefile of the test's own."""

import json

import pytest
from working_folder import Folder

SNAKEFILE = """
import json
from frgcore.scan.wiring.internals import Snakemake

inside = Snakemake(workflow)
inside.default_to_all_cores()
inside.take_over(Path("ours.smk").absolute(), ["flow"], GREETING="ours")

checkpoint flow:
    output: "{job}.txt"
    shell: "echo theirs > {output}"

def look(wildcards):
    inside.go_on_after_kills_and_failures()
    inside.keep_retries()
    site = inside.site()
    found = [inside.purpose(), site.executor, site.places, site.flows_per_job, dict(site.resources)]
    print("SEEN", json.dumps(found + [inside.deploys_software(), inside.has_ended("good")]))
    return ["shaky.txt", "good.txt"]

rule all:
    default_target: True
    input: look
"""

# `good` needs both cores. It gets them when `shaky` fails, and so ends while that waits for its retry.
OURS = """
checkpoint flow:
    input: "gate"
    output: "{job,good}.txt"
    threads: 2
    priority: 9
    shell: "echo " + GREETING + " > {output}"

rule gate:
    output: touch("gate")
    shell: "true"

rule shaky:
    output: touch("shaky.txt")
    shell: "test -e failed || (until test -e gate; do sleep 0.1; done; sleep 1; touch failed; false)"
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    (tmp_path / "ours.smk").write_text(OURS)
    return Folder(tmp_path)


def seen(output):
    return [json.loads(line.removeprefix("SEEN")) for line in output.splitlines() if line.startswith("SEEN")]


def test_the_purpose_and_the_site_are_read(folder):
    flags = ("--executor", "cluster-generic", "--jobs", "7", "--group-components", "short=3", "--dry-run")
    flags += ("--cluster-generic-submit-cmd", "false")
    resources = ("--default-resources", "launcher=mpirun", "qos=low", "--set-resources", "flow:qos=attempt")
    purpose, executor, *others = seen(folder.run("snakemake", *flags, *resources))[0]
    assert purpose == "dry run" and executor == "other"
    assert others == [7, 3, {"qos": "<varies>", "launcher": "mpirun"}, False, False]
    assert seen(folder.run("snakemake", "--summary"))[0][:2] == ["look", "local"]


def test_a_stale_lock_is_cleared_and_a_retry_outlives_a_checkpoint(folder):
    (folder.path / ".snakemake/locks").mkdir(parents=True)
    (folder.path / ".snakemake/locks/0.output.lock").write_text("good.txt\n")
    first, *_, last = seen(folder.run("snakemake", "--cores", "2", "--retries", "1"))
    assert first[:3] == ["run", "local", 2] and (first[-1], last[-1]) == (False, True)
    assert (folder.path / "good.txt").read_text() == "ours\n" and (folder.path / "shaky.txt").exists()
