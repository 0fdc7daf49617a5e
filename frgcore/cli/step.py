"""`frgcore step`: the commands of the workflow's rules. Private, and so absent from the help."""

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

    add("flow", _flow).add_argument("--launcher", required=True)
    add("refine", _refine).add_argument("--step", type=int, required=True)
    for name, run in (("dataset", _dataset), ("diagram", _diagram), ("overlay", _overlay), ("sheet", _sheet)):
        add(name, run)


def _flow(options: Namespace) -> None:
    from frgcore.scan.job import run_job
    from frgcore.scan.store import FlowFolder

    run_job(FlowFolder(options.inputs[0].parent), options.launcher, options.cores)


def _verdicts(options: Namespace) -> "Verdicts":
    from frgcore.scan.points import Points
    from frgcore.scan.store import Store
    from frgcore.scan.verdicts import Verdicts

    record = options.inputs[0]
    return Verdicts(Points.restore(record), Store(record.parents[2]), options.cores)


def _require_verdicts(verdicts: "Verdicts", indices: list["Index"], checks: bool) -> None:
    from frgcore.scan.status import status_of

    points = verdicts.points
    entries = list(points.entries(indices, checks))
    for entry, verdict in zip(entries, verdicts.of(entries)):
        if verdict is None:
            cause = status_of(verdicts.store.folder(entry.hash), points.scan.analysis).cause
            raise FlowError(
                f"{points.describe(entry.index, entry.check)}: "
                f"{cause or 'the scan changed during this run; run snakemake again'}"
            )


def _refine(options: Namespace) -> None:
    from frgcore.scan.store import write_record

    verdicts = _verdicts(options)
    _require_verdicts(verdicts, verdicts.trace(options.step - 1), checks=False)
    write_record(options.outputs[0], {"points": verdicts.trace(options.step)})


def _dataset(options: Namespace) -> None:
    from frgcore.scan import dataset, table
    from frgcore.scan.status import warnings_of
    from frgcore.scan.store import write_if_changed

    verdicts, folder = _verdicts(options), options.inputs[0].parent
    indices = verdicts.trace()
    _require_verdicts(verdicts, indices, checks=True)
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
    from frgcore.scan.store import FlowFolder
    from frgcore.scan.verdicts import analyse

    folder, settings = FlowFolder(options.inputs[0].parent), Analysis.model_validate_json(options.settings)
    if not folder.analysis(settings).exists():
        analyse(folder, settings)
    if cause := status_of(folder, settings).cause:
        raise FlowError(cause)
    return main(
        ["sheet", str(folder.flow), f"--analysis={folder.analysis(settings)}", f"-o{options.outputs[0]}"]
    )
