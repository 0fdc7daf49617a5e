"""The gallery's comparison at a temperature. Run from the top folder, after config/gallery/thermal.yaml."""

from pathlib import Path

import numpy as np
import xarray as xr
from copy_figures import FIGURES, copy
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

import frgcore
from frgcore.flow.result import Result
from frgcore.plot import style

MODEL = {"name": "hubbard", "U": 2, "filling": 0.5}
TEMPERATURE, NESTED = 0.2, [[0.5, 0.5]]
BLUE, ORANGE, GREEN = style.PALETTE[:3]
THEIRS = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 4.5,
    "color": style.INK,
    "markerfacecolor": "none",
    "zorder": 4,
}

# The parquet approximation at T = 0.2: Figs. 10 and 14 of Hille et al., Phys. Rev. Research 2, 033372
# (2020), as digitised in J.-M. Lihm's ManyBodyVertex.jl. Their χ is half of ours.
PUBLISHED_CHI = 2 * np.array([0.81907, 0.16166, 0.083731, 0.052228, 0.036477, 0.024870])
PUBLISHED_SIGMA = {
    (0.5, 0.0): [-0.10732, -0.12396, -0.12495, -0.11931, -0.11069, -0.10216, -0.093939, -0.086408],
    (0.25, 0.25): [-0.083656, -0.11600, -0.12270, -0.11861, -0.11052, -0.10225, -0.093881, -0.086538],
}
# Continuous-time quantum Monte Carlo of 8 × 8 sites, as in tests/dynamic/reference/: T and χ.
MONTE_CARLO = 0.25, 1.350


def scan(name: str) -> xr.Dataset:
    return xr.load_dataset(f"results/scans/{name}/phase_diagram.nc")


def solution(name: str) -> Result:
    return frgcore.load(f"results/flows/{scan(name).hash.sel(temperature=TEMPERATURE).item()}/flow.h5")


def static_flow(temperature: float) -> float:
    result = frgcore.run({"model": MODEL, "flow": {"regulator": "temperature", "stop": temperature}})
    return np.nan if result.diverged else result.susceptibility("spin", NESTED).real.item()


def against_temperature(axes: Axes) -> None:
    for name, label, colour in (("square_parquet", "parquet", BLUE), ("square_one_loop", "one loop", ORANGE)):
        data = scan(name)
        axes.errorbar(
            data.temperature, data.chi_spin_max, data.chi_spin_max_error, fmt=".-", color=colour, label=label
        )
    temperatures = scan("square_parquet").temperature.values
    static = [static_flow(each) for each in temperatures]
    axes.plot(temperatures, static, ".--", color=GREEN, label="static flow")
    print("static flow:", dict(zip(temperatures.tolist(), np.round(static, 3).tolist())))
    axes.plot(TEMPERATURE, PUBLISHED_CHI[0], label="published parquet", **THEIRS)
    axes.plot(*MONTE_CARLO, label="Monte Carlo, 8 × 8", **THEIRS | {"marker": "s"})
    axes.set(
        xlabel="$T$ / $t$",
        ylabel=r"$\chi(\pi, \pi)\,t$",
        yscale="log",
        xlim=(0, None),
        yticks=[0.7, 1, 2, 3, 5, 10],
    )
    axes.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())


def against_frequency(of_chi: Axes, of_sigma: Axes) -> None:
    on_site = frgcore.run(
        {"model": MODEL, "method": {"name": "dynamic", "temperature": TEMPERATURE, "bond_length": 0}}
    )
    curves = [
        (solution("square_parquet"), BLUE, "-"),
        (solution("square_one_loop"), ORANGE, "-"),
        (on_site, BLUE, ":"),
    ]
    transfers, n = np.arange(len(PUBLISHED_CHI)), np.arange(len(PUBLISHED_SIGMA[0.5, 0.0]))
    omega, nu = 2 * np.pi * TEMPERATURE * transfers, (2 * n + 1) * np.pi * TEMPERATURE
    for result, colour, line in curves:
        chi = [result.susceptibility("spin", NESTED, each).real.item() for each in transfers]
        of_chi.plot(
            omega,
            chi,
            color=colour,
            linestyle=line,
            label="parquet, on-site bonds" if result is on_site else None,
        )
        print(result.settings, "χ", np.round(np.divide(chi, PUBLISHED_CHI) - 1, 3))
        for k, published in PUBLISHED_SIGMA.items():
            sigma = [result.self_energy([k], each).imag.item() for each in n]
            of_sigma.plot(nu, sigma, color=colour, linestyle=line)
            print("  Σ", k, np.round(np.divide(sigma, published) - 1, 3))
    of_chi.plot(omega, PUBLISHED_CHI, **THEIRS)
    of_chi.set(
        xlabel=r"$\Omega$ / $t$",
        ylabel=r"$\chi(\pi, \pi; \mathrm{i}\Omega)\,t$",
        yscale="log",
        yticks=[0.05, 0.1, 0.3, 1, 2],
    )
    of_chi.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    for published in PUBLISHED_SIGMA.values():
        of_sigma.plot(nu, published, **THEIRS)
    of_sigma.axhline(0, color=GREEN, linestyle="--")
    of_sigma.set(xlabel=r"$\nu$ / $t$", ylabel=r"Im $\Sigma$ / $t$", xlim=(0, None))


if __name__ == "__main__":
    with style.journal():
        figure = style.new_figure(style.DOUBLE, 2.7)
        panels = figure.subplots(1, 3)
        against_temperature(panels[0])
        against_frequency(*panels[1:])
        titles = "static susceptibility", "$T = 0.2\\,t$", r"$T = 0.2\,t$, node and antinode"
        for index, (axes, title) in enumerate(zip(panels, titles)):
            style.letter(axes, index, title)
        figure.legend(loc="outside lower center", ncols=6)
    style.save(figure, ["results/thermal.png"], {"model": MODEL})
    copy(Path("results/thermal.png"), FIGURES / "thermal.png")
