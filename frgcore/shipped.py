"""Where the files lie that come with the package: the rules, and what a working folder starts with."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent

# A wheel holds a copy of the repository's files (see pyproject.toml); a checkout has them above the package.
TEMPLATE = PACKAGE / "template" if (PACKAGE / "template").is_dir() else PACKAGE.parent
WORKFLOW = TEMPLATE / "workflow"

SNAKEFILE = str(WORKFLOW / "Snakefile")
"""The rules of this release, which the Snakefile of a working folder includes."""
