"""The form in which the automatic settings run a model, and in which its order is named.

Each step removes one freedom of the writer. Only the basis within each atom is left, and on that the flow
does not depend: see `solvers/riders/sizes.py`. A model that is in this form already is not touched.
"""

from dataclasses import replace

from frgcore.model.model import Model
from frgcore.standard.bystanders import without_bystanders
from frgcore.standard.cell import compact_cell, primitive_cell
from frgcore.standard.gauge import symmetric_gauge
from frgcore.standard.geometry import with_natural_geometry
from frgcore.standard.rewriting import Rewriting
from frgcore.standard.spin_axes import common_spin_axes


def standard_form(model: Model, bands_move: bool = False) -> Rewriting:
    """Of a model on a lattice. Translations are found by the geometry, so that comes before them.

    Where a self-energy moves the bands, every electron counts, and no orbital is a bystander.
    """
    rewriting = Rewriting.none(model)
    on_given_cell = (
        Rewriting.none if bands_move else without_bystanders,
        common_spin_axes,
        compact_cell,
        _reshaped,
    )
    for step in (*on_given_cell, primitive_cell, compact_cell, symmetric_gauge):
        rewriting = rewriting.then(step(rewriting.model))
    return rewriting


def _reshaped(model: Model) -> Rewriting:
    return replace(Rewriting.none(model), model=with_natural_geometry(model))
