"""`frgcore flow`: one point, on one rank or many."""

import argparse
import logging
import os
import warnings
from pathlib import Path
from typing import Any


def register(commands: Any) -> None:
    parser = commands.add_parser("flow", help="run the flow of one point, also under mpiexec")
    parser.add_argument("point", type=Path, help="a YAML file with the sections model, method and flow")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the HDF5 file to write")
    parser.add_argument("--ranks", type=int, help="stop unless exactly this many MPI ranks were started")
    parser.add_argument("--threads", type=int, help="threads of each rank (default: its share of the cores)")
    parser.add_argument(
        "--checkpoint-interval", type=float, default=300.0, metavar="SECONDS", help="default: %(default)g"
    )
    parser.set_defaults(run=_flow)


def _flow(options: argparse.Namespace) -> None:
    from frgcore.config.point import read_point
    from frgcore.errors import InputError
    from frgcore.files import remove_leftovers
    from frgcore.flow.checkpoint import Checkpoint
    from frgcore.flow.driver import run_point
    from frgcore.parallel import world

    ranks, output, log = world(), options.output, logging.getLogger("frgcore")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.ERROR if ranks.rank else logging.INFO)
    warnings.showwarning = lambda message, *_, **__: log.warning("warning: %s", message)
    checkpoint = Checkpoint(output.with_name(output.name + ".checkpoint"), options.checkpoint_interval)
    with ranks.guarded(), checkpoint.listening():
        if options.ranks is not None:
            ranks.expect(options.ranks)
        point = read_point(options.point)
        output.parent.mkdir(parents=True, exist_ok=True)
        if output.is_dir() or not os.access(output.parent, os.W_OK):
            raise InputError(
                f"{output}: cannot be written; give -o a file in a folder that you may write to."
            )
        if output.exists() and output.samefile(options.point):
            raise InputError(f"{output}: this is the point's own file; give -o another name.")
        try:
            result = run_point(point, options.threads, checkpoint)
        except InputError as error:
            raise InputError(f"{options.point}: {error}") from None
        result.save(output)
        checkpoint.remove()
        remove_leftovers(output)
        log.info("%s", result)
