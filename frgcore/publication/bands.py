"""The band structures of the three test systems."""

from matplotlib.figure import Figure

from frgcore.plot import style
from frgcore.plot.model_sheet import draw_bands
from frgcore.publication.systems import SYSTEMS, model_of

_TITLES = {"hubbard": "Hubbard", "rashba": "Rashba", "graphene": "graphene"}


@style.journal()
def draw() -> Figure:
    figure = style.new_figure(style.DOUBLE, 2.2)
    for number, (axes, (name, model)) in enumerate(zip(figure.subplots(1, 3), SYSTEMS.items())):
        draw_bands(axes, model_of(model))
        style.letter(axes, number, _TITLES[name])
        if number:
            axes.set_ylabel("")
    return figure
