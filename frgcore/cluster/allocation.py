"""What a cluster job knows of itself: when it began, and SLURM's variables.

Between the queue and frgcore lie up to two further Snakemake processes, and the first of them drops most of
SLURM's variables, which launchers need. Each reads the Snakefile, so the first can leave a note for us.
"""

import json
import os

import psutil

_NOTE = "FRGCORE_ALLOCATION"


def leave_note() -> None:
    variables = {name: value for name, value in os.environ.items() if name.startswith("SLURM_")}
    os.environ.setdefault(
        _NOTE, json.dumps({"began": psutil.Process().create_time(), "variables": variables})
    )


def drop_note() -> None:
    """For a run that was itself started inside a job."""
    os.environ.pop(_NOTE, None)


def take_note() -> float | None:
    """Restore the variables. Returns the time at which the job began, or None if this is no cluster job."""
    if _NOTE not in os.environ:
        return None
    note = json.loads(os.environ.pop(_NOTE))
    os.environ.update(note["variables"])
    return note["began"]


def node_count() -> int:
    return int(os.environ.get("SLURM_JOB_NUM_NODES", 1))
