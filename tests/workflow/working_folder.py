"""A working folder, driven from outside as a user would."""

import os
import subprocess
import sys
import time
from pathlib import Path

import xarray as xr
import yaml

from frgcore.scan.template import init

TOY = {
    "model": {"name": "hubbard", "U": 3, "mu": "van_hove"},
    "method": {"name": "tufrg", "mesh": [6, 6], "refine": 3, "bond_length": 1.01},
    "flow": {"stop": 0.05, "tolerance": 1e-3},
    "plot": {"dpi": 50},
}

# A model whose flow, and only that, meets the fate that the file `fate-<u>` names.
FRAGILE = """
import os, signal, sys

def model(u):
    fate = ""
    if "flow" in sys.argv:
        with open("attempts", "a") as attempts:
            print(u, file=attempts)
        fate = os.path.exists(f"fate-{u}") and open(f"fate-{u}").read()
    if fate == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    if fate == "raise":
        raise RuntimeError("the disk is on fire")
    return {"name": "hubbard", "U": u}
"""


def slow_flow(steps):
    return {"integrator": "euler", "start": 10, "step": 9 / steps, "steps": steps}


class Folder:
    def __init__(self, path, programs=Path(sys.executable).parent):
        self.path, self.programs = path, programs
        # Nothing may depend on an activated environment.
        search = [
            part for part in os.environ["PATH"].split(os.pathsep) if not (Path(part) / "frgcore").exists()
        ]
        self.environment = os.environ | {"PATH": os.pathsep.join(search)}

    @classmethod
    def new(cls, path, **config):
        init(path, update=False)
        folder = cls(path)
        folder.configure(**config)
        return folder

    def configure(self, file="config/config.yaml", **config):
        (self.path / file).write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")

    def start(self, program, *arguments, output=subprocess.PIPE):
        command = [self.programs / program, *arguments]
        return subprocess.Popen(
            command, cwd=self.path, env=self.environment, stdout=output, stderr=subprocess.STDOUT, text=True
        )

    def run(self, program, *arguments, status=0):
        process = self.start(program, *arguments)
        output = process.communicate(timeout=900)[0]
        assert process.returncode == status, output
        assert "Traceback" not in output
        return output

    def snakemake(self, *arguments, status=0):
        return self.run("snakemake", "--cores", "2", *arguments, status=status)

    def dataset(self, scan):
        return xr.load_dataset(self.path / "results/scans" / scan / "phase_diagram.nc")

    def stamps(self, pattern="flows/*/flow.h5"):
        files = (self.path / "results").glob(pattern)
        return {str(file.relative_to(self.path)): file.stat().st_mtime_ns for file in files}

    def wait_for_log(self, text, process):
        """The first flow's log that holds `text`."""
        while process.poll() is None:
            for log in self.path.glob("results/flows/*/flow.log"):
                if text in log.read_text(errors="replace"):
                    return log
            time.sleep(0.05)
        raise AssertionError(f"snakemake ended before any log held {text!r}")


def jobs(output):
    """Rule → count, from Snakemake's first table of jobs."""
    if "Job stats:" not in output:
        return {}
    rows = output.partition("Job stats:\n")[2].partition("\ntotal")[0].splitlines()[2:]
    return {rule: int(count) for rule, count in map(str.split, rows) if rule != "all"}
