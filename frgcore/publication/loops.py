"""The momentum-integrated loops of the Hubbard model at t′ = −0.35 and van Hove filling, against Λ."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from frgcore.basis.bonds import bonds_on
from frgcore.basis.mesh import Mesh
from frgcore.config.method import Tufrg
from frgcore.config.publication import Loops
from frgcore.plot import style
from frgcore.publication.systems import model_of
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.resolution import Resolution
from frgcore.solvers.tufrg.loops import BondLoops

MODEL = {"name": "hubbard", "t_prime": -0.35, "U": 3.0, "mu": "van_hove"}
_MOMENTA = {"Γ": (0, 0), "X": (1, 0), "M": (1, 1)}  # in half reciprocal vectors
_PAPER_LIMIT = 1e-3


def compute(settings: Loops) -> xr.Dataset:
    """The on-site loops, which are the grid's summed over l, and the scale that each mesh resolves."""
    model = model_of(MODEL)
    propagator, mesh = BarePropagator(model), Mesh((settings.mesh,) * 2)
    q = mesh.index(np.array(list(_MOMENTA.values())) * settings.mesh // 2)
    loops = BondLoops(propagator, mesh, bonds_on(model, mesh, 0.0), q)
    scales, refines = np.geomspace(1e-5, 10, settings.scales), [settings.refine, settings.finer]
    values = [[loops.sharp(scale, refine)[..., 0, 0].real for scale in scales] for refine in refines]
    methods = [Tufrg(mesh=mesh.shape, refine=refine, bond_length=0) for refine in refines]
    return xr.Dataset(
        {
            "loop": (("side", "scale", "kind", "q"), values),
            "resolved_scale": (
                "side",
                [Resolution(propagator, mesh, m).resolved_scale(scales[0]) for m in methods],
            ),
        },
        {
            "side": [settings.mesh * refine for refine in refines],
            "scale": scales,
            "kind": ["particle-particle", "particle-hole"],
            "q": list(_MOMENTA),
        },
    )


@style.journal()
def draw(data: xr.Dataset) -> Figure:
    figure = style.new_figure(style.DOUBLE, 2.9)
    lines: list[style.Options] = [{"linewidth": 1.3}, {"linewidth": 0.7, "linestyle": (0, (3, 1.5))}]
    paper: style.Options = {"color": style.GREY, "linewidth": 0.8, "linestyle": (0, (6, 3))}
    for number, (axes, kind) in enumerate(zip(figure.subplots(1, 2), ("particle-hole", "particle-particle"))):
        for side, line in enumerate(lines):
            for q, colour in zip(_MOMENTA, style.PALETTE):
                axes.loglog(
                    data.scale, abs(data.loop.isel(side=side).sel(kind=kind, q=q)), color=colour, **line
                )
        band = axes.axvspan(data.scale[0], data.resolved_scale[0], color="0.93", linewidth=0, zorder=0)
        axes.axvline(_PAPER_LIMIT, **paper)
        axes.set(
            xlabel=r"$\Lambda$",
            xlim=data.scale[[0, -1]],
            ylabel=r"integrated loop $|\dot{L}(\mathbf{q})|$",
        )
        style.letter(axes, number, kind)
    entries = {rf"$\mathbf{{q}}$ = {q}": Line2D([], [], color=c) for q, c in zip(_MOMENTA, style.PALETTE)}
    entries |= {
        f"${side}^2$ momenta": Line2D([], [], color=style.INK, **line)
        for side, line in zip(data.side.values, lines)
    }
    entries |= {
        f"unresolved on ${data.side.values[0]}^2$": band,
        "the paper's limit": Line2D([], [], **paper),
    }
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=len(entries), columnspacing=1.0
    )
    return figure
