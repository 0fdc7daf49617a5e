"""Arithmetic on named parameters, such as `-t`, `U - 2*J` or `sqrt(3)/2`."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Annotated, Any

from pydantic import AfterValidator

from frgcore.config.text import has_decimal_comma, plain
from frgcore.config.validate import suggest

MAX_LENGTH = 200

_FUNCTIONS: dict[str, Callable[[float], float]] = {
    name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan")
}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


@lru_cache(maxsize=4096)
def _parsed(text: str) -> ast.expr:
    if has_decimal_comma(text):
        raise ValueError(f"{text} has a decimal comma; write {text.replace(',', '.')}")
    if len(text) > MAX_LENGTH:
        raise ValueError(f"an expression may have {MAX_LENGTH} characters at most")
    try:
        return ast.parse(plain(text).strip().replace("^", "**"), mode="eval").body
    except SyntaxError:
        raise ValueError(f"{text!r} is neither a number nor an expression such as U - 2*J") from None


def _respelled(value: float | str) -> float | str:
    return ast.unparse(_parsed(value)) if isinstance(value, str) else value


def _as_pair(value: Any) -> Any:
    return value if isinstance(value, tuple) else (value, 0.0)


Real = Annotated[float | str, AfterValidator(_respelled)]
Complex = Annotated[Real | tuple[Real, Real], AfterValidator(_as_pair)]


def names_in(text: str) -> set[str]:
    return {node.id for node in ast.walk(_parsed(text)) if isinstance(node, ast.Name)}


def evaluate(value: float | str, parameters: Mapping[str, Any]) -> float:
    """Raises ValueError unless the result is a finite real number."""
    if not isinstance(value, str):
        return value
    try:
        result = _evaluate(_parsed(value), {"pi": math.pi, **parameters})
    except (ArithmeticError, ValueError) as error:
        raise ValueError(f"in {value!r}: {error}") from None
    if not math.isfinite(result):
        raise ValueError(f"{value!r} is not finite")
    return result


def evaluate_complex(value: Any, parameters: Mapping[str, Any]) -> complex:
    return complex(evaluate(value[0], parameters), evaluate(value[1], parameters))


def _evaluate(node: ast.expr, known: Mapping[str, Any]) -> float:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name):
            if name not in known:
                raise ValueError(f"{name} is not declared under parameters; {suggest(name, known)}")
            return float(known[name])
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_evaluate(operand, known))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_evaluate(left, known), _evaluate(right, known))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_evaluate(argument, known))
    raise ValueError(f"use real numbers, parameters, + - * / ** and {', '.join(_FUNCTIONS)} only")
