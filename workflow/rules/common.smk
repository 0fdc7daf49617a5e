import shlex
import sys
from pathlib import Path

from snakemake.utils import available_cpu_count

from frgcore.scan.request import Request
from frgcore.scan.store import Store

PYTHON = shlex.quote(sys.executable)
FRGCORE = f"{PYTHON} -m frgcore"
IS_MODULE = not workflow.modifier.is_main_snakefile()
STORE = Store(Path(workflow.modifier.path_modifier.replace_prefix("results/")))


def start_run():
    from frgcore.scan.run import Run, load_plan, without_traceback

    # The files are read again, strictly, and without the default file that Snakemake would merge in.
    given = workflow.config_settings
    files, overrides = ([], config) if IS_MODULE else (given.configfiles, given.config)
    with without_traceback():
        plan = load_plan([Path(name) for name in files], dict(overrides), STORE)
        config.update(plan.data)
        return Run(plan, dry=workflow.output_settings.dryrun)


def default_to_all_cores():
    """Not a default profile, as that would override the one for the cluster."""
    limits = workflow.resource_settings
    if limits.cores is None and limits.nodes is None and not IS_MODULE:
        limits.cores = available_cpu_count()
        workflow.register_resource("_cores", limits.cores)


default_to_all_cores()

# A cluster job parses this file too. It reads its request instead, so the config may change meanwhile.
RUN = start_run() if workflow.is_main_process else None
PLAN = RUN and RUN.plan


wildcard_constraints:
    hash="[0-9a-f]{20}",
    scan="[^/]+",
    overlay="[^/]+",
    step=r"\d+",


def request(wildcards):
    if RUN and wildcards.hash in PLAN.requests:
        return PLAN.requests[wildcards.hash]
    return Request.read(STORE.folder(wildcards.hash))


def unless_requested(wildcards):
    """An input that cannot be made takes the rule out of the graph, and leaves a stored flow a plain file.

    So no trigger, no edit of a rule, and neither --forceall nor --delete-all-output can remove it.
    """
    if RUN and wildcards.hash not in PLAN.requests:
        return f"results/flows/{wildcards.hash}/not-a-new-point-of-the-config"
    return []


def flow_cores(wildcards):
    return request(wildcards).cores if not unless_requested(wildcards) else 1


def flow_group(wildcards):
    return "short" if not unless_requested(wildcards) and request(wildcards).short else None


def flow_options(wildcards, threads, resources):
    launcher = shlex.quote(f"--launcher={resources.get('launcher', 'mpiexec')}")
    if RUN:
        # This machine may have fewer cores than the flow has ranks. An allocation has them all.
        return f"{launcher} --cores={threads}"
    if workflow.scheduler:
        # Snakemake passes neither --keep-going nor the hooks into a job that several flows share.
        workflow.scheduler.keepgoing = True
    return launcher


def scan_points(scan, steps=None):
    return RUN.indices(scan, lambda step: checkpoints.refine.get(scan=scan, step=step), steps)


def scan_flows(wildcards):
    return RUN.flows(wildcards.scan, scan_points(wildcards.scan))


def flows_before_step(wildcards):
    return RUN.flows(wildcards.scan, scan_points(wildcards.scan, int(wildcards.step) - 1), checks=False)


def scan_record(wildcards):
    return RUN.record(wildcards.scan)


def scan_digest(wildcards):
    return RUN.digests[wildcards.scan]


def scan_settings(wildcards):
    return PLAN.config.scans[wildcards.scan]


def overlay_settings(wildcards):
    return PLAN.config.overlays[wildcards.overlay]


def as_json(settings):
    """With < escaped: the report puts a job's parameters into its page as they are."""
    return settings.model_dump_json(exclude_defaults=True).replace("<", r"\u003c")


def plot_files(settings):
    return [local(str(path)) for path in settings.input_files()]


def figure_targets(wildcards):
    files = [f"results/scans/{scan}/{name}" for scan in PLAN.scans for name in SCAN_FILES]
    files += [f"results/overlays/{name}.{kind}" for name in PLAN.config.overlays for kind in ("pdf", "png")]
    return files + (publication_targets() if PLAN.config.publication else [])


def point_targets(scan):
    """Flows are named too: Snakemake would not replace a deleted one while its dataset stands."""

    def files(wildcards):
        indices = scan_points(scan)
        return RUN.flows(scan, indices) + RUN.sheets(scan, indices)

    return files


SCAN_FILES = ("phase_diagram.nc", "points.csv", "phase_diagram.pdf", "phase_diagram.png")

# A function for each scan, so that one which waits for its refinement holds up no other.
targets = [figure_targets, *map(point_targets, PLAN.scans)] if RUN else []


def print_summary():
    for scan in PLAN.scans:
        if (path := STORE.scan(scan) / "summary.txt").exists():
            logger.info(path.read_text(encoding="utf-8").strip())


def print_failures():
    from frgcore.scan.progress import failures

    for line in failures(PLAN):
        logger.error(line)
    logger.error("`frgcore status` shows each scan's state, and `frgcore draw` draws what is finished.")
