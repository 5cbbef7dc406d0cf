"""A formula from a file. It is taken apart and worked out in floats, and never run."""

import ast
import warnings
from typing import Any

import numpy as np

from hal.front_end import Floats

_LONGEST = 20_000
_FUNCTIONS = {"exp": np.exp, "tanh": np.tanh, "cosh": np.cosh}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}


def evaluate(formula: str, x: Floats) -> Floats:
    """Raises ValueError or OverflowError. What is out of range comes back as inf or NaN."""
    if len(formula) > _LONGEST:
        raise ValueError("the formula is too long")
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(formula.split()), mode="eval")
            return np.asarray(_value(tree.body, x) + 0 * x)
    except SyntaxError as error:
        raise ValueError(f"it is no formula ({error.msg})") from None
    except (RecursionError, MemoryError):
        raise ValueError("the formula is nested too deeply") from None


def _value(node: ast.expr, x: Floats) -> Any:
    match node:
        case ast.Constant(int() | float() as number):
            return np.float64(float(number))
        case ast.Name("x"):
            return x
        case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](_value(operand, x))
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](_value(left, x), _value(right, x))
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument, x))
    raise ValueError(
        f"`{ast.unparse(node)[:40]}` is not allowed. A formula has only numbers, x, brackets, "
        "+ - * / **, exp, tanh and cosh"
    )
