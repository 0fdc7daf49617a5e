"""Ordinary sites, other profiles and old working folders on real SLURM. The runs wait side by side."""

from contextlib import ExitStack

import pytest
from two_nodes import NODES, TwoNodes, obstacle, on_login, wait_until
from working_folder import RELEASES, TOY, Folder

pytestmark = pytest.mark.slow

DATASET = "results/scans/scan/phase_diagram.nc"
SLURM = ("--profile", "slurm", DATASET)

# Default resources, further flags, and what SLURM must say of the job.
CASES = {
    "two partitions": ({"slurm_partition": "day,wide"}, (), {"JobState": "COMPLETED"}),
    "options in slurm_extra": ({"slurm_extra": "'--quiet -pminute'"}, (), {"TimeLimit": "00:01:00"}),
    "what the executor has no word for": (
        {"exclude": "node1", "nodes": "1-2", "slurm_extra": "'--job-name=frg --comment mine'"},
        (),
        {"NodeList": "node2", "Comment": "mine"},
    ),
    "only --mem-per-cpu": ({"slurm_partition": "percore"}, (), {"MinMemoryCPU": "1276M"}),
    "expressions": (
        {"slurm_partition": "'minute' if threads == 1 else 'day'"},
        ("--set-resources", "flow:runtime=attempt", "flow:mem_mb=1100+attempt"),
        {"Partition": "minute", "TimeLimit": "00:01:00", "MinMemoryNode": "1101M"},
    ),
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    if reason := obstacle():
        pytest.skip(reason)
    with ExitStack() as held:
        found = {}

        def start(name, site, *flags, release=None, resources=(), **scan):
            path, config = tmp_path_factory.mktemp("site"), {"scans": {"scan": TOY | scan}}
            folder = Folder.of_release(release, path, **config) if release else Folder.new(path, **config)
            if release == "0.2.0":  # whose jobs did not read the Snakefile
                with (path / "Snakefile").open("a") as snakefile:
                    snakefile.write('\nassert list(config["scans"]) == list(PLAN.scans)\n')
            on_login(site, folder, **dict(resources))
            found[name] = site, folder, held.enter_context(folder.running(*flags))

        usual = held.enter_context(TwoNodes())
        for name, (resources, flags, _) in CASES.items():
            start(name, usual, *SLURM, *flags, resources=resources)
        for release in RELEASES:
            start(release, usual, *SLURM, release=release)
        generic = (DATASET, "--profile", "profiles/cluster-generic", "--seconds-between-status-checks", "2")
        start("generic", usual, *generic, ranks=2, threads=2)

        odd = held.enter_context(TwoNodes(counts_memory=False))
        odd.call("scontrol", "update", "nodename=node[1-2]", "state=drain", "reason=maintenance")
        start("odd", odd, *SLURM)
        yield found


def finished(runs, name):
    site, folder, process = runs[name]
    output = folder.finish(process)
    assert folder.dataset("scan").label.values.tolist() == ["AFM"]
    return output, site.jobs(folder.path)


def test_drained_nodes_are_waited_for_on_a_site_that_counts_no_memory(runs):
    site, folder, process = runs["odd"]
    wait_until(lambda: site.jobs(folder.path) or process.poll() is not None, "the job")
    site.call("scontrol", "update", "nodename=node[1-2]", "state=resume")
    output, _ = finished(runs, "odd")
    assert "warning: SLURM would not take" in output


@pytest.mark.parametrize("name", CASES)
def test_a_site_runs(name, runs):
    _, (job,) = finished(runs, name)
    assert CASES[name][2].items() <= job.items()


@pytest.mark.parametrize("release", RELEASES)
def test_an_old_folder_runs_with_its_own_profile(release, runs):
    _, (job,) = finished(runs, release)
    assert job["Comment"].startswith("rule_flow")


def test_cluster_generic_runs_a_flow_on_both_nodes(runs):
    _, (trial, flow, *_) = finished(runs, "generic")
    (log,) = runs["generic"][1].path.glob("results/flows/*/flow.log")
    assert flow["NumNodes"] == "2" and all(f"host {node}, threads 2" in log.read_text() for node in NODES)
