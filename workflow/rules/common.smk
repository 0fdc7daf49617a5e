from frgcore.scan.wiring.link import Link

LINK = Link(workflow)
PLAN = LINK.load(config)  # None in a job, which reads this file again

PYTHON = LINK.python
FRGCORE = f"{PYTHON} -m frgcore"

SCAN_FILES = ("phase_diagram.nc", "points.csv", "phase_diagram.pdf", "phase_diagram.png")


wildcard_constraints:
    hash="[0-9a-f]{20}",
    scan="[^/]+",
    overlay="[^/]+",


def planned(function):
    """A function of the run and the wildcards, as one of the wildcards alone."""
    return lambda wildcards: LINK.ask(lambda run: function(run, wildcards))


def record(path):
    """Settings as an input; `path` may hold wildcards."""
    return planned(lambda run, wildcards: run.record(path.format(**wildcards)))


def scan_settings(wildcards):
    return PLAN.config.scans[wildcards.scan]


def overlay_settings(wildcards):
    return PLAN.config.overlays[wildcards.overlay]


def as_json(settings):
    """With < escaped: the report puts a job's parameters into its page as they are."""
    return settings.model_dump_json(exclude_defaults=True).replace("<", r"\u003c")


def plot_files(settings):
    return [local(str(path)) for path in settings.input_files()]


@planned
def dataset_inputs(run, wildcards):
    return run.dataset_inputs(wildcards.scan)


@planned
def overlay_datasets(run, wildcards):
    return [f"results/scans/{scan}/phase_diagram.nc" for scan in overlay_settings(wildcards).scans]


@planned
def figure_targets(run, wildcards):
    files = [f"results/scans/{scan}/{name}" for scan in PLAN.scans for name in SCAN_FILES]
    files += [f"results/overlays/{name}.{kind}" for name in PLAN.config.overlays for kind in ("pdf", "png")]
    return files + (publication_targets() if PLAN.config.publication else [])


@planned
def sheet_targets(run, wildcards):
    return [sheet for scan in PLAN.scans for sheet in run.sheets(scan)]
