"""Remake the pictures of orders.md and states.md from the flows of config/examples/states.yaml."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr
from copy_figures import copy

import frgcore
from frgcore.config.yaml_file import read_yaml
from frgcore.flow.result import Result
from frgcore.plot import sheet, style
from frgcore.plot.sheet_sites import draw_state

DOCS = Path(__file__).resolve().parent
SCANS = read_yaml(DOCS.parent / "config/examples/states.yaml")["scans"]
GALLERIES = {
    "magnets": "neel stripe three_sublattices spiral ferromagnet ferrimagnet altermagnet double_q triple_q",
    "superconductors": "s_plus_plus s_plus_minus nodal_s d_x2_y2 d_xy f_wave chiral_d chiral_p helical",
    "other_orders": "charge_bond_order loop_current pomeranchuk orbital_order spin_bond_order nematic_pairs",
}
COLUMNS, ROW_HEIGHT = 3, 2.0


@cache
def solved(name: str) -> tuple[Result, xr.Dataset]:
    if name == "nematic_pairs":  # no example ends in it, so this is the real part of the chiral state
        result, data = solved("chiral_d")
        return result, data.assign(name="nematic SC", state_on_bonds=data.state_on_bonds * [1, 0])
    scan = SCANS[name]
    result = frgcore.run({"model": scan["model"], "method": scan["method"]})
    return result, frgcore.analyze(result, **scan.get("analysis", {})).dataset


@style.journal()
def gallery(names: list[str], path: Path) -> None:
    rows = len(names) // COLUMNS
    figure = style.new_figure(style.DOUBLE, ROW_HEIGHT * rows)
    for index, (axes, name) in enumerate(zip(figure.subplots(rows, COLUMNS).ravel(), names)):
        result, data = solved(name)
        (sheet.draw_leading_gap if data.kind == "SC" else draw_state)(axes, result.model, data)
        style.letter(axes, index, data["name"].item())
    style.save(figure, [path], {"scans": names})


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        drawn = Path(folder, "figure.png")
        for title, names in GALLERIES.items():
            gallery(names.split(), drawn)
            copy(drawn, DOCS / f"figures/{title}.png")
        result = frgcore.run({"model": SCANS["charge_bond_order"]["model"]})
        methods = ["elements", "susceptibility", "gap", "mean_field"]
        sheet.draw(result, frgcore.analyze(result, methods=methods).dataset, [drawn])
        copy(drawn, DOCS / "figures/sheet.png")
