"""`frgcore compare`: check another code's vertex against a stored flow."""

import argparse
import math
from pathlib import Path
from typing import Any

from frgcore.errors import InputError


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "compare",
        help="compare another code's vertex with a flow's",
        description="Compare two vertices by their sorted elements. Exits with 0 if equal, else with 1.",
    )
    parser.add_argument("flow", type=Path, metavar="FLOW.h5")
    parser.add_argument("vertex", type=Path, metavar="VERTEX", help=".npy or raw complex128, in any order")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=1e-10,
        help="relative to the largest element (default: %(default)g)",
    )
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    import numpy as np

    from frgcore.flow.loading import load
    from frgcore.publication.compare import compare, read_vertex, whole

    if not 0 <= options.tolerance < math.inf:
        raise InputError("--tolerance must be a finite number, zero or more")
    result = load(options.flow)
    count = result.vertex.mesh.size**3 * result.model.orbitals**4
    theirs = read_vertex(options.vertex, count)
    if broken := np.count_nonzero(~np.isfinite(theirs)):
        print(f"different: {broken} of {count} elements of {options.vertex} are NaN or infinite")
        return 1
    ours = whole(result.vertex).ravel()
    found = compare(ours, theirs, options.tolerance)
    if found.equal:
        print(f"equal: {count} sorted elements agree to {found.deviation:.2e} (allowed: {found.allowed:.2e})")
        return 0

    between = "those without a partner" if found.paired else "the sorted elements"
    print(f"different: {between} are off by up to {found.deviation:.2e} (allowed: {found.allowed:.2e})")
    if found.unmatched:
        print(f"{found.unmatched} of {count} elements have no partner")
    print(f"largest element: {np.abs(ours).max():.12g} in the flow, {np.abs(theirs).max():.12g} in the file")
    if compare(ours, theirs.conj(), options.tolerance).equal:
        print(
            "Its complex conjugate would match: the codes differ in the sign of k, or in which legs create."
        )
    elif compare(ours, -theirs, options.tolerance).equal:
        print("Its negative would match: the codes differ in the sign of the vertex.")
    return 1
