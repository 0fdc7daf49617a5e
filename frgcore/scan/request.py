"""Where a working folder of release 0.1.0 is given this release's flow rules; see run.py.

In a cluster job its rules call nothing of frgcore. All that they do is import `Request` from here.
"""

import sys

from frgcore.scan.wiring.link import Link


def __getattr__(name: str) -> None:
    if name != "Request":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    names = sys._getframe(1).f_globals
    link = Link(names["workflow"])
    link.load(names["config"], quietly=False)  # those rules print through Snakemake's logger
    link.take_over_flows()
