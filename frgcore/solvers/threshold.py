"""Where within one step the vertex reaches a threshold. Flows and riders both end there."""

from collections.abc import Callable

_MOST_ROUNDS = 30
_SMALLEST_BRACKET = 1e-3  # of the threshold: a bracket that starts from a smaller vertex would be lopsided


def locate_threshold(
    largest_at: Callable[[float], float], before: float, after: float, threshold: float, tolerance: float
) -> float:
    """The share x of a step at which `largest_at(x)` is the threshold. It is `before` at 0 and `after` at 1.

    Near a pole f = 1 − threshold / max|V| is nearly linear in ln Λ, so regula falsi finds its zero fast, here
    by the rule of Anderson and Björck. Once |f| is below the tolerance, one more interpolation follows.
    """
    x0, f0 = 0.0, 1 - threshold / max(before, _SMALLEST_BRACKET * threshold)
    x1, f1 = 1.0, 1 - threshold / after
    for _ in range(_MOST_ROUNDS):
        x = (x0 * f1 - x1 * f0) / (f1 - f0)
        if abs(f1) < tolerance:
            break
        f = 1 - threshold / largest_at(x)
        if f * f1 < 0:
            x0, f0 = x1, f1
        else:  # so that no end stays for ever
            f0 *= 1 - f / f1 if f / f1 < 1 else 0.5
        x1, f1 = x, f
    return x
