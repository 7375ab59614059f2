"""Interval arithmetic bounds every value that an expression takes in a box."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from asmr.fem.problem.expressions import FUNCTIONS, Expression, operands
from asmr.fem.problem.intervals import bounds

UNARY = [name for name, (_, arity) in FUNCTIONS.items() if arity == 1]
BINARY = [name for name, (_, arity) in FUNCTIONS.items() if arity == 2]


def random_expression(rng, depth):
    if not depth:
        return str(rng.choice(["x", "x", "y", "y", "2", "3", "0.3", "(-1)", "pi"]))
    a, b, c = (random_expression(rng, rng.integers(depth)) for _ in range(3))
    test = f"({a} {rng.choice(['<', '>'])} {b})"
    forms = [
        test,
        f"({a} {rng.choice(['+', '-', '*', '/', '%', '**'])} {b})",
        f"{rng.choice([*UNARY, '-'])}({a})",
        f"{rng.choice(BINARY)}({a}, {b})",
        f"({test} {rng.choice(['and', 'or', 'and not'])} {c} < x)",
        f"where({test}, {c}, {a})",
    ]
    return str(rng.choice(forms))


def is_defined(tree, points):
    parts = [is_defined(operand, points) for operand in operands(tree)]
    return np.all([np.isfinite(Expression.of_tree(tree)(points)), *parts], axis=0)


def check(text, seed):
    rng = np.random.default_rng(seed)
    expression = Expression(text)
    low = rng.uniform(-4, 4, (100, 2))
    high = low + 10 ** rng.uniform(-2, 1, (100, 2))
    points = np.moveaxis(low + rng.random((30, 100, 2)) * (high - low), 2, 0)
    values = expression(points)
    least, most = bounds(expression.tree, (low, high))
    slack = 1e-9 * (1 + np.abs(values))
    with np.errstate(invalid="ignore"):
        is_outside = (values < least - slack) | (values > most + slack)
    assert not (is_defined(expression.tree, points) & is_outside).any(), text


@settings(max_examples=200)
@given(st.integers(0, 2**32))
def test_the_bounds_hold_every_value(seed):
    check(random_expression(np.random.default_rng(seed), depth=3), seed)


def test_every_function_has_bounds_that_close_in_on_its_value():
    point = np.array([[0.3, 0.6]])
    for text in [*(f"{name}(x)" for name in UNARY), *(f"{name}(x, y)" for name in BINARY), "y % x + 1 > x >= 0"]:
        check(text, 0)
        least, most = bounds(Expression(text).tree, (point + 1e-3, point + 1e-3 + 1e-9))
        assert most - least < 1e-7, text
