"""`frgcore step`: the commands of the workflow's rules. Private, and so absent from the help.

Older working folders call `dataset`, `diagram`, `overlay` and `sheet` too, so those keep their form.
"""

import shutil
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frgcore.errors import FlowError

if TYPE_CHECKING:
    from frgcore.scan.refine import Index
    from frgcore.scan.verdicts import Verdicts


def register(commands: Any) -> None:
    steps = commands.add_parser("step").add_subparsers(required=True)

    def add(name: str, run: Any) -> Any:
        parser = steps.add_parser(name)
        parser.add_argument("inputs", type=Path, nargs="+")
        parser.add_argument("-o", dest="outputs", type=Path, nargs="+")
        parser.add_argument("--settings")
        parser.add_argument("--cores", type=int)
        parser.set_defaults(run=run)
        return parser

    job = add("job", _job)
    job.add_argument("--launcher", required=True)
    for name in ("--ranks", "--memory", "--minutes", "--attempt"):
        job.add_argument(name, type=int, required=True)
    add("flow", _worker).add_argument("--parent", type=int, required=True)
    for name, run in (("dataset", _dataset), ("diagram", _diagram), ("overlay", _overlay), ("sheet", _sheet)):
        add(name, run)
    add("launcher", _launcher).add_argument("--launcher", required=True)
    steps.add_parser("rank").set_defaults(run=_rank)


def _job(options: Namespace) -> None:
    from frgcore.scan.batch import JobFolder
    from frgcore.scan.running.job import Job

    folder = JobFolder(options.inputs[0].parent)
    job = Job(folder, options.launcher, options.ranks, options.cores, options.memory, options.minutes)
    job.run(options.attempt)


def _worker(options: Namespace) -> None:
    from frgcore.scan.running.worker import serve
    from frgcore.scan.store import Store

    serve(Store(options.inputs[0]), options.parent)


def _launcher(options: Namespace) -> None:
    from dataclasses import asdict

    from frgcore.cluster import allocation
    from frgcore.cluster.trial import try_launcher
    from frgcore.scan.store import write_record

    allocation.take_note()
    write_record(options.inputs[0], asdict(try_launcher(options.launcher)))


def _rank(options: Namespace) -> None:
    from frgcore.cluster.trial import run_rank

    run_rank()


def _verdicts(options: Namespace) -> "Verdicts":
    from frgcore.scan.points import Points
    from frgcore.scan.store import Store
    from frgcore.scan.verdicts import Verdicts

    record = options.inputs[0].with_name("scan.json")
    return Verdicts(Points.restore(record), Store(record.parents[2]), analysing=True)


def _require_verdicts(verdicts: "Verdicts", indices: list["Index"]) -> None:
    from frgcore.scan.status import status_of

    points = verdicts.points
    entries = list(points.entries(indices))
    for entry, verdict in zip(entries, verdicts.of(entries)):
        if verdict is None:
            cause = status_of(verdicts.store.folder(entry.hash), points.scan.analysis).cause
            raise FlowError(
                f"{points.describe(entry.index, entry.check)}: "
                f"{(cause or 'its flow is gone').rstrip('.')}. Run snakemake again."
            )


def _dataset(options: Namespace) -> None:
    from frgcore.scan import dataset, table
    from frgcore.scan.status import warnings_of
    from frgcore.scan.store import write_if_changed

    verdicts, folder = _verdicts(options), options.inputs[0].parent
    indices = verdicts.trace()
    _require_verdicts(verdicts, indices)
    found = dataset.collect(verdicts)
    dataset.write(found, folder)
    warnings = warnings_of(verdicts.store.folder(entry.hash) for entry in verdicts.points.entries(indices))
    write_if_changed(folder / "summary.txt", "\n".join([table.summary(found), *warnings, ""]))
    shutil.rmtree(folder / "partial", ignore_errors=True)


def _diagram(options: Namespace) -> None:
    from frgcore.config.plot import Plot
    from frgcore.plot import diagram

    diagram.draw(options.inputs[0], options.outputs, Plot.model_validate_json(options.settings))


def _overlay(options: Namespace) -> None:
    from frgcore.config.plot import Overlay
    from frgcore.plot import overlay

    overlay.draw(options.inputs, options.outputs, Overlay.model_validate_json(options.settings))


def _sheet(options: Namespace) -> int:
    from frgcore.cli import main
    from frgcore.config.analysis import Analysis
    from frgcore.scan.status import status_of
    from frgcore.scan.store import FlowFolder, read_record
    from frgcore.scan.verdicts import analyse

    folder, settings = FlowFolder(options.inputs[0].parent), Analysis.model_validate_json(options.settings)
    if not folder.has_analysis(settings):
        analyse(folder, settings)
    if cause := status_of(folder, settings).cause:
        raise FlowError(cause)
    arguments = [
        "sheet",
        str(folder.flow),
        f"--analysis={folder.analysis(settings)}",
        f"-o{options.outputs[0]}",
    ]
    # Scans with different units share a flow, which holds the label of the first.
    if (record := options.outputs[0].parent.with_name("analysis.json")).exists():
        arguments.append(f"--unit={read_record(record).get('unit', '')}")
    return main(arguments)
