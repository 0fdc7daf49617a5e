"""`frgcore flow`: one point, on one rank or many."""

import argparse
import math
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
    parser.add_argument("--time-limit", type=float, default=math.inf, help=argparse.SUPPRESS)  # for jobs
    parser.set_defaults(run=_flow)


def _flow(options: argparse.Namespace) -> None:
    from frgcore.flow.checkpoint import Checkpoint
    from frgcore.flow.to_file import flow_to_file, log, report_on_stderr
    from frgcore.parallel import world

    ranks, output = world(), options.output
    report_on_stderr()
    saved = output.with_name(output.name + ".checkpoint")
    checkpoint = Checkpoint(saved, options.checkpoint_interval, options.time_limit)
    with ranks.guarded(), checkpoint.listening():
        if options.ranks is not None:
            ranks.expect(options.ranks)
        elif ranks.copies > 1:
            log.warning(
                "warning: this flow is serial, though srun started %d tasks. If they are separate copies of "
                "one flow, use `srun --mpi=pmi2`, or pmix for Open MPI.",
                ranks.copies,
            )
        flow_to_file(options.point, output, options.threads, checkpoint)
