"""Expressions typed as text, evaluated from their syntax tree and never run as Python."""

import ast
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

# Longer than any real formula, and too short to exhaust the parser.
MAX_LENGTH = 500
CONSTANTS = {"pi": np.pi, "e": np.e}
_NUMPY = (
    "abs sqrt exp expm1 log log10 log1p sin cos tan sinh cosh tanh arcsin arccos arctan sinc sign"
)
_SCIPY = ("erf", "erfc", "j0", "j1")
# Each function's name, and how many arguments it takes.
FUNCTIONS = dict.fromkeys([*_NUMPY.split(), *_SCIPY], 1) | {"minimum": 2, "maximum": 2, "where": 3}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}

Evaluate = Callable[[dict[str, Any]], Any]


class Expression:
    """A function of these variables, given in a mapping. Both ** and ^ mean a power."""

    def __init__(self, text: str, variables: Sequence[str]) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"a formula can have at most {MAX_LENGTH} characters")
        try:
            tree = ast.parse(text.strip().replace("^", "**"), mode="eval")
            self._evaluate = _build(tree.body, [*variables, *CONSTANTS])
        except (SyntaxError, RecursionError, MemoryError, OverflowError):
            raise ValueError(f"{text!r} is not a formula, such as exp(-s/t)") from None
        self.names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}

    def __call__(self, values: dict[str, Any]) -> Any:
        return self._evaluate(CONSTANTS | values)


def _build(node: ast.expr, names: Sequence[str]) -> Evaluate:
    def applied(function: Any, *operands: ast.expr) -> Evaluate:
        parts = [_build(operand, names) for operand in operands]
        return lambda values: 1.0 * function(*(part(values) for part in parts))

    match node:
        case ast.Constant(value=int() | float() | complex() as value):
            number = 1.0 * value  # a float overflows, where a whole number would fill the memory
            return lambda values: number
        case ast.Name(id=name) if name in names:
            return lambda values: values[name]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return applied(_OPERATORS[type(sign)], operand)
        case ast.BinOp(a, op, b) | ast.Compare(a, [op], [b]) if type(op) in _OPERATORS:
            return applied(_OPERATORS[type(op)], a, b)
        case ast.Call(ast.Name(id=name), arguments, []) if FUNCTIONS.get(name) == len(arguments):
            return applied(getattr(scipy.special if name in _SCIPY else np, name), *arguments)
    raise ValueError(
        f"{ast.unparse(node)!r} is not allowed in a formula; use numbers, "
        f"{', '.join(names)}, + - * / ^ < >, and {', '.join(FUNCTIONS)}"
    )
