"""A working folder, driven from outside as a user would."""

import os
import re
import signal
import subprocess
import sys
import tarfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr
import yaml

from frgcore.scan.template import init

PATIENCE = 240  # seconds, after which a command counts as hanging

TOY = {
    "model": {"name": "hubbard", "U": 3, "mu": "van_hove"},
    "method": {"name": "tufrg", "mesh": [6, 6], "refine": 3, "bond_length": 1.01},
    "flow": {"stop": 0.05, "tolerance": 1e-3},
    "plot": {"dpi": 50},
}

# A model whose flow, and only that, meets the fate that the file `fate-<u>` names.
FRAGILE = """
import os, signal, traceback

def model(u):
    fate = ""
    if any(frame.name == "run_point" for frame in traceback.extract_stack()):
        with open("attempts", "a") as attempts:
            print(u, file=attempts)
        fate = os.path.exists(f"fate-{u}") and open(f"fate-{u}").read()
    if fate == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    if fate == "raise":
        raise RuntimeError("the disk is on fire")
    return {"name": "hubbard", "U": u}
"""


# A model that notes each start of its flow, and whose steps crawl while the file `crawl` exists.
CRAWLING = """
import logging, os, time, traceback

class Brake(logging.Handler):
    def emit(self, record):
        time.sleep(0.2 * os.path.exists("crawl"))

def model(u):
    if any(frame.name == "run_point" for frame in traceback.extract_stack()):
        with open("attempts", "a") as attempts:
            print(u, file=attempts)
        logging.getLogger("frgcore").addHandler(Brake())
    return {"name": "hubbard", "U": u}
"""

OWN_MODEL = {"name": "python", "file": "my model.py", "parameters": {"u": 1}}


# One in the shell, and one for which Snakemake starts itself again.
OWN_RULES = """
rule lines:
    input: expand("results/scans/{scan}/points.csv", scan=config["scans"])
    output: "lines.txt"
    shell: "wc -l < {input} > {output}"

rule copy:
    input: "results/scans/scan/points.csv"
    output: "copy.csv"
    run:
        Path(output[0]).write_text(Path(input[0]).read_text())
"""

RELEASES = ("0.1.0", "0.2.0")


def slow_flow(steps):
    return {"integrator": "euler", "start": 10, "step": 9 / steps, "steps": steps}


def _heed_signals():
    """As in a terminal. Under nohup or in a script's background, children would inherit ignoring these."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


class Folder:
    """`host` is the words before each command that run it elsewhere."""

    def __init__(self, path, programs=Path(sys.executable).parent):
        self.path, self.programs, self.host = path, programs, []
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

    @classmethod
    def of_release(cls, release, path, **config):
        """With that release's Snakefile, rules and profile."""
        with tarfile.open(Path(__file__).with_name("released") / f"folder-{release}.tar.gz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(path)
        (path / "config").mkdir()
        folder = cls(path)
        folder.configure(**config)
        return folder

    @classmethod
    def with_model(cls, path, text, values, **scan):
        """One scan over the parameter u of a Python model."""
        folder = cls.new(path, scans={"scan": TOY | {"model": OWN_MODEL, "axes": {"u": values}} | scan})
        (path / OWN_MODEL["file"]).write_text(text)
        return folder

    def attempts(self):
        return sorted(map(int, (self.path / "attempts").read_text().split()))

    def configure(self, file="config/config.yaml", **config):
        (self.path / file).write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")

    def start(self, program, *arguments, output=subprocess.PIPE):
        return subprocess.Popen(
            [*self.host, self.programs / program, *arguments],
            cwd=self.path,
            env=self.environment,
            stdout=output,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            preexec_fn=_heed_signals,  # noqa: PLW1509
        )

    @contextmanager
    def running(self, *arguments):
        """Snakemake in the background, with its output in the file `output`. It all ends with the block."""
        with (self.path / "output").open("w") as output:
            process = self.start("snakemake", *arguments, output=output)
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def finish(self, process, status=0):
        assert process.wait(timeout=PATIENCE) == status, (self.path / "output").read_text()
        return (self.path / "output").read_text()

    def run(self, program, *arguments, status=0):
        process = self.start(program, *arguments)
        try:
            output = process.communicate(timeout=PATIENCE)[0]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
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
        deadline = time.monotonic() + PATIENCE
        while process.poll() is None and time.monotonic() < deadline:
            for log in self.path.glob("results/flows/*/flow.log"):
                if text in log.read_text(errors="replace"):
                    return log
            time.sleep(0.05)
        raise AssertionError(f"no log came to hold {text!r}")


def jobs(output):
    """Rule → count, from Snakemake's first table of jobs."""
    if "Job stats:" not in output:
        return {}
    rows = output.partition("Job stats:\n")[2].partition("\ntotal")[0].splitlines()[2:]
    return {rule: int(count) for rule, count in map(str.split, rows) if rule != "all"}


def flows_to_compute(output):
    return int(re.search(r"Flows to compute: (\d+)", output)[1])
