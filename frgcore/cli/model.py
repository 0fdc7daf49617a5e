"""`frgcore bands`: look at a model before any flow."""

import argparse
from math import ceil, isnan, nan
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from frgcore.errors import InputError

if TYPE_CHECKING:
    from frgcore.config.model import ModelSpec
    from frgcore.model.model import Model

_MAX_ROWS = 12  # of the figure, one for each scan
_SHELLS_SHOWN = 4


class _RawModel(NamedTuple):
    """A model section as it stands in the file."""

    section: Any
    values: dict[str, Any]  # of the scan's axes at its first point
    base: Path  # from which its file names count
    prefix: tuple[str, ...]  # the keys that lead to it, for messages


def register(commands: Any) -> None:
    summary = "plot a model's bands, density of states, Fermi surface and phonons"
    parser = commands.add_parser("bands", help=summary, description=summary)
    parser.add_argument(
        "file",
        type=Path,
        nargs="?",
        default=Path("config/config.yaml"),
        help="a file with a model section, or a config, whose scans are shown at their first point",
    )
    parser.add_argument("-o", "--output", type=Path, default=Path("bands.png"), help=".png, .pdf or .svg")
    parser.add_argument("--scan", metavar="NAME", help="show this scan alone")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="set a model parameter"
    )
    parser.set_defaults(run=_bands)


def _bands(options: argparse.Namespace) -> None:
    from frgcore.model.build import build_model
    from frgcore.plot import model_sheet, style

    specs = _sections(options)
    models = {title: build_model(spec) for title, spec in specs.items()}
    for title, model in models.items():
        print(f"{title}\n{_summary(specs[title], model)}")
        for message in model.warnings:
            print(f"  warning: {message}")
    provenance = {title: spec.model_dump(mode="json") for title, spec in specs.items()}
    style.save(model_sheet.draw(models), [options.output], {"models": provenance})
    print(f"wrote {options.output}")


def _sections(options: argparse.Namespace) -> "dict[str, ModelSpec]":
    from frgcore.config.point import parse_model, set_key
    from frgcore.config.validate import match_name
    from frgcore.config.yaml_file import read_yaml

    data = read_yaml(options.file)
    if isinstance(data, dict) and match_name("scans", data) in data:
        found = _first_points(data, options)
    elif isinstance(data, dict) and match_name("model", data) in data and not options.scan:
        found = {options.file.stem: _RawModel(data[match_name("model", data)], {}, options.file.parent, ())}
    else:
        raise InputError(
            f"{options.file}: expected {'scans' if options.scan else 'a model section, or scans'}"
        )
    specs = {}
    for name, raw in found.items():
        point = {"model": raw.section}
        values = raw.values | dict(map(_setting, options.set))
        for key, value in values.items():
            point = set_key(point, key, value)
        shown = [
            f"{key} = {value}" for key, value in values.items() if not key.startswith(("method.", "flow."))
        ]
        specs[", ".join([name, *shown])] = parse_model(point["model"], options.file, raw.base, raw.prefix)
    return specs


def _setting(text: str) -> tuple[str, str]:
    key, sign, value = text.partition("=")
    if not sign:
        raise InputError(f"--set {text}: write KEY=VALUE, as in t_prime=-0.25")
    return key.strip(), value.strip()


def _first_points(data: Any, options: argparse.Namespace) -> dict[str, _RawModel]:
    from frgcore.config.validate import suggest, validate
    from frgcore.config.workflow import Config
    from frgcore.scan.points import Points

    scans = validate(Config, data, options.file).scans
    if options.scan and options.scan not in scans:
        raise InputError(f"{options.file} has no scan {options.scan!r}; {suggest(options.scan, scans)}")
    if not options.scan and not 0 < len(scans) <= _MAX_ROWS:
        raise InputError(f"{options.file} has {len(scans)} scans; name one with --scan")
    first = {}
    for name in [options.scan] if options.scan else scans:
        points = Points.expand(name, scans[name], str(options.file), [Path("."), options.file.parent])
        values = points.values(points.start[0])
        first[name] = _RawModel(scans[name].model, values, points.base, ("scans", name))
    return first


def _summary(spec: "ModelSpec", model: "Model") -> str:
    from frgcore.model.bands.spectrum import filling_of
    from frgcore.model.frame import Frame
    from frgcore.model.phonon_coupling import coupling_constant
    from frgcore.model.symmetry.point_group import find_symmetry
    from frgcore.model.wannier90.crystal import fermi_energy

    low, high = model.band_edges()
    filling = filling_of(model)
    lines = [
        f"{model.dimension} dimensions, {model.sites} sites, {model.spin.name}",
        f"mu {model.mu:.6g}, filling {filling:.3f}, bands from {low:.4g} to {high:.4g} around mu",
        f"{model.spin.states_per_site * model.sites * filling:.3f} electrons in a cell",
        *model.notes,
    ]
    if model.phonons:
        frequencies = model.phonons.dispersion(model.sample_momenta())
        lines.append(f"phonons from {frequencies.min().round(6):.4g} to {frequencies.max():.4g}")
        coupling = coupling_constant(model) if model.dimension else nan
        lines.append(
            "no Fermi surface, and so no lambda" if isnan(coupling) else f"coupling lambda {coupling:.3g}"
        )
    if model.names:
        lines.append(f"sites: {', '.join(model.names)}")
    if spec.name == "wannier90" and spec.mu != "fermi_energy":
        level = fermi_energy(spec)
        if level is not None:
            lines.append(f"the .win file has fermi_energy = {level:g}; mu: fermi_energy takes it")
    if spec.name == "wannier90" and spec.missing_geometry():
        lines.append(f"drawn on a unit cube; a flow needs {spec.missing_geometry()}")
    else:
        shells = Frame(model.lattice, model.positions, model.distances).shell_lengths(_SHELLS_SHOWN)
        shown = ", ".join(str(_rounded_up(length)) for length in shells)
        lines.append(f"neighbour shells at {shown or 'no distance'}")
        lines.append(f"point-group operations: {len(find_symmetry(model))}")
    return "\n".join(f"  {line}" for line in lines)


def _rounded_up(length: float) -> float:
    """To four decimals, so that it works as a bond_length. 1 plus a rounding error stays 1."""
    return ceil(1e4 * length - 1e-6) / 1e4
