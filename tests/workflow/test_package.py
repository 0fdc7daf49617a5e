"""The package as users get it, installed outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from working_folder import TOY, Folder

ROOT = Path(__file__).resolve().parents[2]

pytestmark = pytest.mark.slow


def call(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def contents(folder):
    paths = [
        folder / "Snakefile",
        *(p for top in ("workflow/schemas", "profiles", "config") for p in (folder / top).rglob("*")),
    ]
    return {path.relative_to(folder): path.read_bytes() for path in paths if path.is_file()}


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as one commit, so that what is tested need not be committed yet."""
    copy = tmp_path_factory.mktemp("source") / "frgcore"
    for name in call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split(
        "\0"
    )[:-1]:
        if (ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name, follow_symlinks=False)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Test"]):
        call("git", *command, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    home = tmp_path_factory.mktemp("installed") / "venv"
    call(sys.executable, "-m", "venv", home)
    return home / "bin"


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_init_and_snakemake_give_a_phase_diagram(route, repository, programs, tmp_path):
    pip, source = programs / "pip", f"git+{repository.as_uri()}"
    if route == "wheel":
        call(pip, "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, repository)
        (source,) = tmp_path.glob("*.whl")
    call(pip, "uninstall", "--quiet", "--yes", "frgcore")
    call(pip, "install", "--quiet", "--constraint", ROOT / "constraints.txt", source)

    Folder(tmp_path, programs).run("frgcore", "init", "my work")
    folder = Folder(tmp_path / "my work", programs)
    assert contents(folder.path) == contents(repository)
    away = Folder(folder.path, programs)
    away.environment["SLURM_CONF"] = os.devnull  # no cluster to ask
    assert "flow" in away.run("snakemake", "--profile", "slurm", "--dry-run")

    folder.configure(scans={"scan": TOY | {"axes": {"t_prime": [0, -0.5]}, "ranks": 2}})
    folder.snakemake()
    assert folder.dataset("scan").label.values.tolist() == ["AFM", "FM"]
    assert (folder.path / "results/scans/scan/phase_diagram.png").exists()
    assert f"{programs}/mpiexec -n 2" in next(folder.path.glob("results/flows/*/flow.log")).read_text()
