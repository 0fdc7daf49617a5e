"""Commands for a working folder: init, plan, status, draw, redraw, archive, try-cluster and clean."""

import shutil
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frgcore.errors import InputError

if TYPE_CHECKING:
    from frgcore.scan.planning.plan import Plan

_POINTS_LISTED = 40


def register(commands: Any) -> None:
    init = commands.add_parser("init", help="make a working folder")
    init.add_argument("folder", type=Path, metavar="DIR")
    init.add_argument(
        "--update", action="store_true", help="replace the Snakefile, keeping the old one, and the schema"
    )
    init.set_defaults(run=_init)

    plan = _with_config(
        commands, "plan", "list the points, how many are done, and what the rest costs", _plan
    )
    plan.add_argument("--profile", type=Path, help="use the ranks and limits of this Snakemake profile")
    plan.add_argument("--all", action="store_true", help="list every point")
    _with_config(
        commands, "status", "count the points and name those that failed; exit 1 if any did", _status
    )
    draw = _with_config(commands, "draw", "draw what is finished, into results/scans/SCAN/partial/", _draw)
    draw.add_argument("scans", nargs="*", metavar="SCAN", help="default: all")

    _with_config(commands, "redraw", "draw the diagrams again from the datasets, with no flow", _redraw)
    archive = _with_config(commands, "archive", "pack all that redraws and recomputes the scans", _archive)
    archive.add_argument("output", type=Path, metavar="ARCHIVE", help="ends in .tar.gz, .tar or .zip")
    archive.add_argument("--flows", action="store_true", help="pack the flows too")

    trial = commands.add_parser("try-cluster", help="try a profile with a tiny job on two nodes")
    trial.add_argument("--profile", type=Path, default=Path("slurm"), help="default: slurm")
    trial.set_defaults(run=_try_cluster)

    clean = commands.add_parser("clean", help="list stored flows that no config uses, and delete on request")
    clean.add_argument(
        "--configfile",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        help="configs whose flows are kept as well as those of the files in config/",
    )
    clean.add_argument("--delete", action="store_true", help="delete what is listed")
    clean.set_defaults(run=_clean)


def _with_config(commands: Any, name: str, summary: str, run: Any) -> Any:
    parser = commands.add_parser(name, help=summary)
    parser.add_argument(
        "--configfile", type=Path, action="append", default=[], help="default: config/config.yaml"
    )
    parser.set_defaults(run=run, profile=None)
    return parser


def _load(files: list[Path], profile: Path | None = None) -> "Plan":
    from frgcore.scan.planning.plan import load_plan
    from frgcore.scan.store import Store

    if profile is None:
        return load_plan(files, {}, Store())
    from frgcore.scan.wiring.internals import read_profile

    site, overrides = read_profile(profile)
    plan = load_plan(files, overrides, Store())
    plan.aim_at(site)
    return plan


def _try_cluster(options: Namespace) -> None:
    from frgcore.scan.checkup import checkup
    from frgcore.scan.store import Store

    for line in checkup(options.profile, Store()):
        print(line, flush=True)


def _init(options: Namespace) -> None:
    from frgcore.scan.lock import refuse_if_running
    from frgcore.scan.store import Store
    from frgcore.scan.template import init

    if options.update:
        refuse_if_running(Store(options.folder / Store().root))
    written = init(options.folder, options.update)
    print(f"Wrote {len(written)} files to {options.folder}; any others there are untouched.")
    print("In that folder, edit config/config.yaml and run: snakemake --cores all")


def _plan(options: Namespace) -> None:
    from frgcore.scan.progress import plan_lines

    plan = _load(options.configfile, options.profile)
    plan.check()
    print(*plan_lines(plan, None if options.all else _POINTS_LISTED), sep="\n")


def _status(options: Namespace) -> int:
    from frgcore.scan.progress import failures, status_lines

    plan = _load(options.configfile)
    failed = list(failures(plan))
    print(*status_lines(plan), *failed, sep="\n")
    return 1 if failed else 0


def _draw(options: Namespace) -> None:
    from frgcore.config.validate import suggest
    from frgcore.plot import diagram
    from frgcore.scan import dataset, table
    from frgcore.scan.verdicts import Verdicts

    plan = _load(options.configfile)
    if unknown := [name for name in options.scans if name not in plan.scans]:
        raise InputError(f"there is no scan {unknown[0]!r}; {suggest(unknown[0], plan.scans)}")
    for name in options.scans or plan.scans:
        points = plan.scans[name]
        found = dataset.collect(Verdicts(points, plan.store, analysing=True))
        # Not under the final names, where Snakemake would take it for finished.
        path = dataset.write(found, plan.store.scan(name) / "partial")
        diagram.draw(path, [path.with_suffix(".pdf"), path.with_suffix(".png")], points.scan.plot)
        print(f"{table.summary(found)}\n  {path.with_suffix('.png')}")


def _redraw(options: Namespace) -> None:
    from frgcore.config.validate import validate
    from frgcore.config.workflow import Config, files_in_use, read_config
    from frgcore.plot import diagram, overlay
    from frgcore.scan.store import Store

    # No plan, which would need the libraries that a Python model imports.
    files = files_in_use(options.configfile, {})
    config = validate(Config, read_config(files, {}), " + ".join(map(str, files)))
    datasets = {name: Store().scan(name) / "phase_diagram.nc" for name in config.scans}
    if missing := [path for path in datasets.values() if not path.is_file()]:
        raise InputError(f"there is no {missing[0]}; run snakemake, or `frgcore draw` for an unfinished scan")
    for name, path in datasets.items():
        diagram.draw(path, [path.with_suffix(".pdf"), path.with_suffix(".png")], config.scans[name].plot)
        print(path.with_suffix(".png"))
    for name, settings in config.overlays.items():
        outputs = [Store().root / "overlays" / f"{name}.{kind}" for kind in ("pdf", "png")]
        overlay.draw([datasets[scan] for scan in settings.scans], outputs, settings)
        print(outputs[-1])


def _archive(options: Namespace) -> None:
    from frgcore.scan.archive import pack
    from frgcore.scan.clean import size_mb

    count = pack(_load(options.configfile), options.output, options.flows)
    print(f"{options.output}: {count} files, {size_mb(options.output):.1f} MB. Unpacked, see its README.txt.")


def _clean(options: Namespace) -> None:
    from frgcore.scan.clean import config_files, size_mb, unused
    from frgcore.scan.lock import refuse_if_running
    from frgcore.scan.store import Store

    if options.delete:
        refuse_if_running(Store())
    files = config_files() + options.configfile
    if not files:
        raise InputError("there is no config here to say which flows are in use; give --configfile")
    paths = unused([_load([file]) for file in files], Store())
    print("Keeping the flows of", ", ".join(map(str, files)))
    sizes = [size_mb(path) for path in paths]
    for path, size in zip(paths, sizes):
        print(f"{size:10.1f} MB  {path}")
    if not paths:
        print("Nothing is unused.")
    elif options.delete:
        for path in paths:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
        print(f"Deleted these {len(paths)}, {sum(sizes):.1f} MB.")
    else:
        print(f"These {len(paths)} are unused, {sum(sizes):.1f} MB. Nothing was deleted; --delete does that.")
