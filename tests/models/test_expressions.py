import math

import numpy as np
import pytest

from spatial_epi.errors import InputError
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.expressions import evaluate, names_in, parse

X, Y = 0.7, 1.9


def value(formula):
    return evaluate(parse(formula), {"x": X, "y": Y})


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("x - y - 2 + x", X - Y - 2 + X),
        ("x - (y - 2)", X - (Y - 2)),
        ("x / y / 2 * 3", X / Y / 2 * 3),
        ("-x**2 + +y", -(X**2) + Y),
        ("2**3**2 * x", 512 * X),
        ("x**-1.5 + y**x", X**-1.5 + Y**X),
        ("1 / 3 + 1e-3", 1 / 3 + 1e-3),
        ("exp(x) *\n log(y)", math.exp(X) * math.log(Y)),
        ("sqrt(y) + tanh(x) + sin(x) * cos(y)", math.sqrt(Y) + math.tanh(X) + math.sin(X) * math.cos(Y)),
        ("abs(x - y) + min(x, y, 1) + max(x, 1)", Y + 1),
        ("sqrt(2) + log(3) + max(1, 2) + abs(-1)", math.sqrt(2) + math.log(3) + 3),
        ("abs(exp(sqrt(x)))", math.exp(math.sqrt(X))),
        ("exp(-x / 365) * (100 * y)**2", math.exp(-X / 365) * (100 * Y) ** 2),
        ("(100 * abs(exp(sqrt(101 * x))))**2", (100 * math.exp(math.sqrt(101 * X))) ** 2),
        (0.25, 0.25),
    ],
)
def test_a_formula_means_what_it_does_in_python(formula, expected):
    assert value(formula) == pytest.approx(expected, rel=1e-13)


def test_names_that_sympy_reserves_are_plain_names():
    assert names_in(parse("I * E + S / N + gamma * beta + pi")) == {"I", "E", "S", "N", "gamma", "beta", "pi"}


def test_a_ratio_is_zero_where_nobody_lives():
    fields = {"s": np.array([0, 1e-320, 1.0]), "n": np.array([0, 1e-320, 4.0])}
    assert evaluate(parse("s / n"), fields).tolist() == [0, 0, 0.25]


@pytest.mark.parametrize("template", ["{}", "max({})"])
def test_a_long_flat_formula_is_not_deep(template):
    names = [f"x{k}" for k in range(300)]
    formula = template.format((" + " if template == "{}" else ", ").join(names))
    expected = sum(range(300)) if template == "{}" else 299
    assert evaluate(parse(formula), dict(zip(names, range(300), strict=True))) == expected


OUTSIDE = [
    "x.real", "x[0]", "lambda: 1", "'x'", "f'{x}'", "x if y else 1", "x < y", "x and y", "not x", "x % 2", "x // 2",
    "[x]", "(x, y)", "(x := 1)", "True", "None", "2j", "_x", "β", "exp", "exp(x=1)", "max(*x, y)", "np.exp(x)",
]  # fmt: skip


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        *((formula, "is not a number, a name") for formula in OUTSIDE),
        *((formula, "cannot be read") for formula in ["", "x +", "x; y", "2 x", "x = 1", "(" * 500 + "x" + ")" * 500]),
        ("x ^ 2", r"write a power as \*\*"),
        ("x # + y", "holds '#'"),
        ("ecp(x)", "Did you mean 'exp'"),
        ("open(x)", "no function 'open'"),
        ("exp(x, y)", "wrong number of arguments"),
        ("max(x)", "wrong number of arguments"),
        ("x + " * 6000 + "x", "over 20,000 characters"),
        ("sin(" * 150 + "x" + ")" * 150, "nests over 100 deep"),
        ("-" * 10_000 + "x", "nests over 100 deep"),
        ("x**" * 3000 + "x", "nests over 100 deep"),
        ("x**65", "exponent is beyond 64"),
        *(
            (formula, "infinite or not a real number")
            for formula in [
                "x / 0",
                "1e999",
                "1e300 * 1e300 * x",
                "log(0)",
                "sqrt(-1)",
                "(-8)**0.5",
                "9**9**9**9",
                "exp(exp(exp(9)))",
                "(((2 * x)**64)**64)**64",
                "exp(1000000000 * log(3 * x))",
                "(3**x)**(1000000000 / x)",
                "(" * 12 + "x * 100000000000001 / 100000000000000" + ")**64" * 12,
                math.nan,
                math.inf,
            ]
        ),
    ],
    ids=lambda case: str(case)[:24],
)
def test_refusals_are_short_and_name_the_cause(formula, message):
    with pytest.raises(InputError, match=message) as refusal:
        parse(formula)
    assert len(str(refusal.value)) < 300


def chain(first, rule, length):
    return {"a0": first, **{f"a{k + 1}": rule.format(f"a{k}") for k in range(length)}}


@pytest.mark.parametrize(
    ("definitions", "message"),
    [
        (chain("9", "{0}**{0}", 4), "infinite"),
        (chain("3 * x", "{0} * {0}", 60), "infinite"),
        (chain("9", "exp({})", 5), "infinite"),
        (chain("x", "sin({})", 2000), "nests over 100 deep"),
        (chain("x", "sin({0}) + cos({0})", 60), "over 100,000 terms"),
        ({"a": "1000000000", "b": "(3 * x)**a"}, "exponent is beyond"),
        ({"a": "0", "b": "x / a"}, "infinite"),
        ({"a": "-1", "b": "sqrt(a)"}, "not a real number"),
        ({"a": "b", "b": "2 * a"}, "circle: [ab] -> [ab] -> [ab]"),
    ],
)
def test_definitions_are_no_way_round_the_limits(definitions, message):
    with pytest.raises(InputError, match=message):
        Model("mine", ["x"], [Flow("x", None, "x")], definitions=definitions)
