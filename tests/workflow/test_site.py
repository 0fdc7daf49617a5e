"""Limits, refusals and profiles, from SLURM's texts and without a cluster."""

import os
import re
from pathlib import Path

import pytest

from frgcore.cluster.partition import read_partition
from frgcore.cluster.request import Request
from frgcore.cluster.site import Site, minutes_of
from frgcore.cluster.survey import Survey, bookkeeping_of, survey_of
from frgcore.errors import InputError
from frgcore.scan.wiring.internals import read_profile
from frgcore.scan.wiring.resources import placement

ROOT = Path(__file__).parents[2]

PARTITIONS = """
PartitionName=all Default=YES MaxNodes=UNLIMITED MaxTime=2-12:00:00 MaxMemPerNode=UNLIMITED
PartitionName=pair Default=NO MaxNodes=2 MaxTime=UNLIMITED MaxCPUsPerNode=4 MaxMemPerCPU=1000
"""
NODES = """
NodeName=a CPUEfctv=8 CPUTot=10 RealMemory=17000 MemSpecLimit=1000 State=IDLE Partitions=all,pair
NodeName=b CPUTot=8 RealMemory=16000 State=IDLE+DRAIN Partitions=all,pair
NodeName=c CPUTot=4 RealMemory=64000 State=MIXED Partitions=all,pair
NodeName=d CPUTot=64 RealMemory=900000 State=IDLE Partitions=other
"""


@pytest.mark.parametrize(
    ("name", "ranks", "threads", "memory_mb"),
    [
        (None, 1, 1, 64000),
        (None, 1, 8, 16000),
        (None, 1, 9, 0),
        (None, 6, 1, 6 * 16000),  # four on c, and one each on a and b
        (None, 20, 1, 20 * 2000),
        (None, 21, 1, 0),
        ("pair", 1, 1, 4000),
        ("pair", 4, 1, 4 * 2000),
        ("pair", 9, 1, 0),
    ],
)
def test_the_most_memory_that_a_job_can_get(name, ranks, threads, memory_mb):
    assert read_partition(name, PARTITIONS, NODES).max_memory_mb(ranks, threads) == memory_mb


def test_times_nodes_in_service_and_cores_for_memory():
    whole, pair, both = (read_partition(name, PARTITIONS, NODES) for name in (None, "pair", "all,pair"))
    assert (whole.max_minutes, pair.max_minutes, whole.nodes_in_service) == (3600, None, 2)
    assert whole.lacks_cores(1, 9) and pair.lacks_cores(9, 1) and not both.lacks_cores(20, 1)
    resources = Survey(pair).fitted(Request(2, 1, memory_mb=5000, minutes=10)).resources()
    assert (resources["cpus_per_task"], resources["mem_mb_per_cpu"]) == (3, 834)


@pytest.mark.parametrize(
    ("time", "minutes"),
    [("5", 5), ("5:01", 6), ("2:00:00", 120), ("1-2", 1560), ("1-2:03", 1563), ("UNLIMITED", None)],
)
def test_slurms_ways_to_write_a_time(time, minutes):
    assert minutes_of(time) == minutes


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Stand-ins for sbatch and scontrol. sbatch refuses with `words` where its options match `pattern`."""
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def install(pattern="never", words="", nodes=NODES, config=""):
        shown = f"echo '{nodes}'" if nodes else "echo Access/permission denied >&2; exit 1"
        scripts = {
            "sbatch": f'case "$*" in {pattern}) echo "{words}" >&2; exit 1;; esac',
            "scontrol": f"""case "$*" in *partition) echo '{PARTITIONS}';; *node) {shown};;
                *config) echo '{config}';; esac""",
        }
        for name, script in scripts.items():
            (tmp_path / name).write_text(
                f'#!/bin/sh\necho "{name} $* $SLURM_CLUSTERS" >> {tmp_path}/calls\n{script}'
            )
            (tmp_path / name).chmod(0o755)

    return install


def slurm_site(**resources):
    return Site.with_resources(resources, {}, executor="slurm")


@pytest.mark.parametrize(
    ("words", "setting"),
    [
        ("Invalid account or account/partition combination specified", "slurm_account"),
        ("invalid partition specified: absent", "slurm_partition"),
        ("Invalid qos specification", "qos"),
        ("unrecognized option --fast", "slurm_extra"),
    ],
)
def test_a_sure_mistake_keeps_slurms_words_and_names_the_setting(words, setting, slurm):
    slurm("*", words)
    with pytest.raises(InputError, match=f"{words}\n  Change {setting} "):
        survey_of(slurm_site())


@pytest.mark.parametrize(
    "words",
    [
        "Requested node configuration is not available",
        "Unexpected message received",
        "AssocGrpSubmitJobsLimit; Job violates accounting/QOS policy",
        "QOSMinCpuNotSatisfied",
    ],
)
def test_any_other_objection_is_a_warning_in_slurms_words(words, slurm, capsys):
    slurm("*", words)
    assert survey_of(slurm_site()).partition.max_minutes == 3600
    assert "warning: SLURM would not take `sbatch" in (said := capsys.readouterr().err) and words in said


@pytest.mark.parametrize(
    ("refused", "mem_mb", "mem_mb_per_cpu"),
    [("never", 900, None), ("*--mem=*", 900, 900), ("*--mem*", 0, None)],
)
def test_memory_is_asked_for_in_the_way_that_the_site_takes(refused, mem_mb, mem_mb_per_cpu, slurm, capsys):
    slurm(refused, "not like that")
    resources = survey_of(slurm_site()).fitted(Request(1, 1, memory_mb=900, minutes=1)).resources()
    assert (resources["mem_mb"], resources["mem_mb_per_cpu"]) == (mem_mb, mem_mb_per_cpu)
    assert not capsys.readouterr().err


def test_hidden_nodes_leave_sizes_open_and_the_time_limit_known(slurm, capsys):
    slurm(nodes=None)
    partition = survey_of(slurm_site()).partition
    assert partition.max_memory_mb(99, 1) is None and not partition.lacks_cores(99, 99)
    assert partition.max_minutes == 3600 and "Access/permission denied" in capsys.readouterr().err


def test_another_cluster_is_asked_and_its_jobs_are_followed_through_the_accounting(
    slurm, tmp_path, monkeypatch
):
    slurm(config="AccountingStorageType = accounting_storage/slurmdbd\nMinJobAge = 300 sec")
    for site in (slurm_site(slurm_cluster="far"), slurm_site(slurm_extra="-M far")):
        survey_of(site)
        assert bookkeeping_of(site).status_command(site) == "sacct"
    assert all("--clusters=far" in call for call in (tmp_path / "calls").read_text().splitlines())
    (tmp_path / "calls").unlink()
    monkeypatch.setenv("SLURM_CLUSTERS", "far")  # which the executor's squeue heeds as well
    survey_of(slurm_site())
    assert bookkeeping_of(slurm_site()).status_command(slurm_site()) == "squeue"
    assert all(call.endswith(" far") for call in (tmp_path / "calls").read_text().splitlines())


def test_a_place_that_is_an_expression_is_not_checked_and_stays_snakemakes(slurm, tmp_path, capsys):
    slurm()
    site = slurm_site(slurm_partition="'pair' if threads > 1 else 'all'", qos="gpu-long")
    assert survey_of(site) == Survey() and not (tmp_path / "calls").exists()
    assert "slurm_partition may differ" in capsys.readouterr().err
    assert placement(site, submitting=True) == {"qos": "gpu-long", "slurm_extra": None}


def test_options_that_the_executor_refuses_in_slurm_extra_become_resources():
    site = slurm_site(
        slurm_partition="all", slurm_extra="'-plong --quiet -N 2 --time=1:30:00 --mem 2G --nice=5'"
    )
    assert placement(site, submitting=True) == {
        "slurm_partition": "long",
        "nodes": 2,
        "slurm_extra": "--nice=5",
    }
    assert (site.override("runtime"), site.override("mem_mb")) == (90, 2048)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "config.yaml",
            """default-resources: {slurm_partition: big, slurm_account: 42, slurm_extra: "'-C fast'"}""",
        ),
        (
            "config.yaml",
            """default-resources: [slurm_partition=big, slurm_account=42, slurm_extra=-C fast]""",
        ),
        (
            "profile.yaml",
            "default-resources: {slurm_partition: small, slurm_account: 42, constraint: fast}\n"
            "set-resources: {flow: {slurm_partition: big}}",
        ),
    ],
)
def test_a_profile_is_read_in_each_form_that_snakemake_takes(name, text, tmp_path):
    (tmp_path / name).write_text(f"executor: slurm\nconfig: {{ranks: 4}}\n{text}")
    site, config = read_profile(tmp_path)
    assert site.sbatch_options() == ["--account=42", "--partition=big", "--constraint=fast"]
    assert site.executor == "slurm" and config == {"ranks": 4}


def test_a_profile_that_is_missing_or_broken_gets_one_error(tmp_path):
    with pytest.raises(InputError, match="absent: Snakemake cannot read this profile"):
        read_profile(tmp_path / "absent")
    (tmp_path / "config.yaml").write_text("jobs: [")
    with pytest.raises(InputError, match="cannot read this profile. .+"):
        read_profile(tmp_path)


def test_the_recipe_for_a_sites_mpi_does_not_take_a_cached_build():
    (recipe,) = re.findall(r"pip install .*--no-binary.*", (ROOT / "docs/cluster.md").read_text("utf-8"))
    assert "--no-cache-dir" in recipe
