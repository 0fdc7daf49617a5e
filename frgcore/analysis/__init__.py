"""From a stored flow to the name of its order, with the evidence."""

from typing import TYPE_CHECKING, Any

from frgcore.config.analysis import Analysis
from frgcore.config.validate import validate

if TYPE_CHECKING:
    from frgcore.analysis.order import Order
    from frgcore.flow.result import Result


def analyze(result: "Result", **settings: Any) -> "Order":
    """Name the order of a flow, from the leading eigenvector of its final vertex.

    Of a dynamic solution it names the strongest fluctuation.

    Args:
        result: From `run` or `load`.
        **settings: The keys of a scan's `analysis` section: `methods`, `competing_ratio` and `gap_modes`.
            Add `"mean_field"` to the `methods` for the ordered state, its gap and its Chern number.

    Raises:
        InputError: A setting is unknown or out of range.
    """
    return order_of(result, validate(Analysis, settings, "analysis settings"))


def order_of(result: "Result", settings: Analysis) -> "Order":
    # Not imported above, so that reading a stored verdict loads neither solvers nor xarray.
    from frgcore.analysis.order import find_order
    from frgcore.analysis.thermal import find_fluctuation
    from frgcore.flow.dynamic_result import DynamicResult

    return (
        find_fluctuation(result, settings)
        if isinstance(result, DynamicResult)
        else find_order(result, settings)
    )
