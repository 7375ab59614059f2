"""Arithmetic on x, y, z and t. Text is parsed into NumPy calls and never reaches `eval`."""

import ast
import functools
import numbers
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from asmr import limits
from asmr.errors import InputError, shortened, unknown

# Takes coordinates of shape (d, n), and for a heat load also the time; gives n values.
Field = Callable[..., np.ndarray]
_Term = Callable[[dict[str, Any]], Any]

_UNARY = ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "log10", "log2", "sqrt"]
_FUNCTIONS: dict[str, tuple[Callable, int]] = {
    **{
        name: (getattr(np, name), 1) for name in [*_UNARY, "arcsin", "arccos", "arctan", "abs", "sign", "floor", "ceil"]
    },
    **{name: (getattr(np, name), 2) for name in ["atan2", "arctan2", "hypot", "pow", "minimum", "maximum"]},
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: lambda base, exponent: np.asarray(base) ** exponent,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
RESERVED_NAMES = {*"xyzt", "pi", "and", "or", "not", *_FUNCTIONS}
_TYPED_FORMS = str.maketrans({"^": "**", "\N{MINUS SIGN}": "-"})


class Expression:
    """A field given as text. Tests give 1 where they hold and 0 elsewhere."""

    def __init__(self, text: str, variables: str = "xyz") -> None:
        self.text, self.variables = text, variables
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise InputError(f"an expression is over the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(" ".join(text.lower().translate(_TYPED_FORMS).split()), mode="eval")
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except (SyntaxError, ValueError) as error:
            if "nested" in str(error):
                raise self._too_deep() from None
            raise InputError(f"malformed expression {shortened(text)}: {error.args[0]}") from None
        self._term = self._compile(tree.body, 1)

    def __reduce__(self) -> tuple:
        return Expression, (self.text, self.variables)

    def __repr__(self) -> str:
        return shortened(self.text)

    def __call__(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self._term({"z": 0.0, "t": t, **dict(zip("xyz", x))})
        return np.broadcast_to(values, x.shape[1:])

    def _too_deep(self) -> InputError:
        return InputError(f"the expression {self!r} is over the depth limit of {limits.EXPRESSION_DEPTH}")

    def _compile(self, node: ast.AST, depth: int) -> _Term:
        if depth > limits.EXPRESSION_DEPTH:
            raise self._too_deep()

        def apply(function: Callable, *operands: ast.AST) -> _Term:
            terms = [self._compile(operand, depth + 1) for operand in operands]
            return lambda scope: np.asarray(function(*[term(scope) for term in terms]), dtype=float)

        match node:
            case ast.Constant(value=int() | float() as value):
                number = float(value) if value < 1e308 else np.inf
                return lambda scope: number
            case ast.Name(id="pi"):
                return lambda scope: np.pi
            case ast.Name(id=name):
                if name not in list(self.variables):
                    raise unknown(f"name in {self!r}:", name, [*self.variables, "pi"])
                return lambda scope: scope[name]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.BoolOp(op=op, values=operands):
                return apply(lambda *values: functools.reduce(_OPERATORS[type(op)], values), *operands)
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _OPERATORS for op in ops):
                return apply(functools.partial(_chain, [_OPERATORS[type(op)] for op in ops]), left, *rest)
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
                if name not in _FUNCTIONS:
                    raise unknown(f"function in {self!r}:", name, _FUNCTIONS)
                function, arity = _FUNCTIONS[name]
                if len(operands) != arity:
                    raise InputError(f"{name} takes {arity} argument(s) in the expression {self!r}")
                return apply(function, *operands)
        hint = "; write decimals with a point" if isinstance(node, ast.Tuple) else ""
        raise InputError(f"the expression {self!r} is not plain arithmetic{hint}")


def _chain(tests: list[Callable], *values: np.ndarray) -> np.ndarray:
    return functools.reduce(np.logical_and, [test(a, b) for test, a, b in zip(tests, values, values[1:])])


def as_field(given: object, variables: str = "xyz") -> Field:
    """A field from a number, an expression or a function."""
    if callable(given):
        return given
    if isinstance(given, str | numbers.Real) and not isinstance(given, bool):
        if isinstance(given, float) and not np.isfinite(given):
            raise InputError(f"the number {given} is not finite")
        return Expression(str(given), variables)
    raise InputError(f"expected a number or an expression, not {shortened(given)}")


def evaluate(field: Field, points: np.ndarray, *time: float) -> np.ndarray:
    """The field at points of shape (..., d)."""
    flat = points.reshape(-1, points.shape[-1])
    values = np.broadcast_to(field(flat.T, *time), len(flat))
    if not (finite := np.isfinite(values)).all():
        place = ", ".join(f"{x:.6g}" for x in flat[finite.argmin()])
        raise InputError(f"{field!r} is not finite at ({place})")
    return values.reshape(points.shape[:-1])
