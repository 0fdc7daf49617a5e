"""The steps of workflow/rules/publication.smk. Each gets its entry of the `publication` section as JSON."""

import argparse
import json
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from frgcore.config.publication import Publication
from frgcore.errors import FrgError
from frgcore.files import atomic
from frgcore.plot.points import read_points
from frgcore.plot.style import save
from frgcore.publication import benchmark
from frgcore.version import __version__

FORMAT_VERSION = 1


def _data(name: str, settings: Any, config: str, output: Path) -> None:
    dataset = import_module(f"frgcore.publication.{name}").compute(settings)
    dataset.attrs |= {"format_version": FORMAT_VERSION, "frgcore_version": __version__, "config": config}
    with atomic(output) as path:
        dataset.to_netcdf(path, engine="h5netcdf")


def _figure(name: str, config: str, inputs: list[Path], outputs: list[Path]) -> None:
    provenance = {"config": json.loads(config)}
    sources: list[Any]
    if name == "doped_models":
        sources = [read_points(path) for path in inputs]
        provenance["scans"] = [points.provenance for points in sources]
    else:
        sources = [xr.load_dataset(path, engine="h5netcdf") for path in inputs]
    save(import_module(f"frgcore.publication.{name}").draw(*sources), outputs, provenance)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m frgcore.publication", description=__doc__)
    parser.add_argument("step", choices=["data", "figure", "benchmark"])
    parser.add_argument("config", help='one entry of the section, as in {"loops": {"mesh": 20}}')
    parser.add_argument("--input", type=Path, nargs="*", default=[])
    parser.add_argument("--output", type=Path, nargs="+", required=True)
    options = parser.parse_args()
    section = Publication.model_validate_json(options.config)
    (name,) = section.model_fields_set
    try:
        if options.step == "data":
            _data(name, getattr(section, name), options.config, *options.output)
        elif options.step == "figure":
            _figure(name, options.config, options.input, options.output)
        else:
            folder = options.output[0].parent
            benchmark.write(folder.name, getattr(section, name), folder)
    except FrgError as error:
        sys.exit(f"frgcore: error: {error}")


if __name__ == "__main__":
    main()
