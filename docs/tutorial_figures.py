"""Remake the figures of tutorial.md, by following it in a temporary folder."""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from copy_figures import copy

DOCS = Path(__file__).resolve().parent
FILE_LISTING = re.compile(r'^```\w+ title="(.+)"\n((?s:.*?))^```', re.MULTILINE)
FIGURES = {"tutorial_bands": "bands.png", "tutorial_diagram": "results/scans/oxide/phase_diagram.png"}


def run(folder: str, program: str, *arguments: str) -> None:
    subprocess.run([sys.executable, "-m", program, *arguments], cwd=folder, check=True)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        run(folder, "frgcore", "init", ".")
        for name, text in FILE_LISTING.findall((DOCS / "tutorial.md").read_text(encoding="utf-8")):
            Path(folder, name).write_text(text, encoding="utf-8")
        run(folder, "frgcore", "bands")
        run(folder, "snakemake", "--cores", "1")
        for name, source in FIGURES.items():
            copy(Path(folder, source), DOCS / f"figures/{name}.png")
