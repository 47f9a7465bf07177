"""Users' formulas: parsed from a whitelist of syntax into SymPy, and evaluated without ever being executed."""

from __future__ import annotations

import ast
import keyword
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
import sympy

from spatial_epi.errors import InputError, suggest

Expression: TypeAlias = sympy.Expr

MAX_LENGTH = 20_000
MAX_DEPTH = 100
MAX_EXPONENT = 64
MAX_TERMS = 100_000
NOBODY = 1e-100
"""A denominator smaller than this counts as zero, here and in lanes.h."""

FUNCTIONS: dict[str, Callable[..., Expression]] = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "tanh": sympy.tanh,
    "sin": sympy.sin,
    "cos": sympy.cos,
    # Left as written: SymPy would bring in complex arguments for the first, and compare every pair for the others.
    "abs": partial(sympy.Abs, evaluate=False),
    "min": partial(sympy.Min, evaluate=False),
    "max": partial(sympy.Max, evaluate=False),
}
_ON_NUMBERS: dict[str, Callable[..., float]] = {"abs": abs, "min": min, "max": max}  # the others are those of `math`
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*\Z")


def symbol(name: str) -> sympy.Symbol:
    """The SymPy symbol that stands for a name in every expression."""
    return sympy.Symbol(name, real=True)


TIME = symbol("t")
"""Days since the start."""


def names_in(*expressions: Expression) -> set[str]:
    return {free.name for expression in expressions for free in expression.free_symbols}


def check_name(name: str, role: str) -> None:
    """Refuse a name that a formula could not refer to."""
    if not _NAME.match(name) or keyword.iskeyword(name) or name in FUNCTIONS or name == TIME.name:
        raise InputError(
            f"{name!r} cannot name {role}. Use a letter followed by letters, digits or underscores, "
            "and avoid 't' (time), the names of functions and Python's keywords."
        )


def parse(text: str | float, defined: Mapping[str, Expression] | None = None) -> Expression:
    """Read numbers, names, + - * / **, brackets and the calls in `FUNCTIONS`; refuse everything else.

    A name in `defined` is written out as it is read, so the limits on size hold for the whole.
    """
    source = " ".join(str(text).split())
    shown = repr(source if len(source) < 80 else source[:77] + "...")
    if len(source) > MAX_LENGTH:
        raise InputError(f"The formula {shown} has over {MAX_LENGTH:,} characters. Split it with definitions.")
    try:
        if "#" in source:  # Python would drop the rest as a comment
            raise SyntaxError("it holds '#'")
        if isinstance(text, float):
            return _number(text)
        return _Reader(defined or {}).read(ast.parse(source, mode="eval").body, depth=0)
    except SyntaxError as error:
        raise InputError(f"The formula {shown} cannot be read: {error.msg}.") from None
    except (RecursionError, MemoryError):
        raise InputError(
            f"The formula {shown} nests over {MAX_DEPTH} deep, with any definitions written out. Simplify it."
        ) from None
    except (ArithmeticError, ValueError):
        raise InputError(
            f"The formula {shown} holds a value that is infinite or not a real number. "
            "Check it, and any definitions that it uses."
        ) from None


class _Reader:
    """Turns a syntax tree into an expression, and checks each part before anything is built on it."""

    def __init__(self, defined: Mapping[str, Expression]) -> None:
        self._defined = defined
        self._sizes: dict[Expression, tuple[int, int]] = {}

    def read(self, node: ast.expr, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise RecursionError
        expression = self._convert(node, partial(self.read, depth=depth + 1))
        terms, height = self._measure(expression)
        if height > MAX_DEPTH:
            raise RecursionError
        if terms > MAX_TERMS:
            raise SyntaxError(f"it has over {MAX_TERMS:,} terms once its definitions are written out")
        return expression

    def _convert(self, node: ast.expr, read: Callable[[ast.expr], Expression]) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return _number(value)
            case ast.Name(id=name) if _NAME.match(name) and name not in FUNCTIONS:
                return self._defined.get(name, symbol(name))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return -read(operand) if isinstance(sign, ast.USub) else read(operand)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = []
                while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):  # a long sum is not deep
                    terms.append(-read(node.right) if isinstance(node.op, ast.Sub) else read(node.right))
                    node = node.left
                return sympy.Add(read(node), *reversed(terms))
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                return read(left) * read(right)
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                return read(left) / read(right)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return _power(read(left), read(right))
            case ast.BinOp(op=ast.BitXor()):
                raise SyntaxError("write a power as **, not ^")
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return _call(name, [read(argument) for argument in arguments])
        raise SyntaxError(
            f"{ast.unparse(node)[:40]!r} is not a number, a name, + - * / ** or a call of a known function"
        )

    def _measure(self, expression: Expression) -> tuple[int, int]:
        """The terms and the height of an expression; a part that occurs many times is visited once."""
        if expression not in self._sizes:
            if expression.is_Atom and not expression.is_Symbol:
                _number(float(expression) if expression.is_real else math.nan)
            if expression.args and type(expression).__name__ not in ON_ARRAYS:
                raise SyntaxError("a part of it may not be a real number; put abs or max under its roots")
            parts = [self._measure(part) for part in expression.args]
            self._sizes[expression] = (1 + sum(terms for terms, _ in parts), max((h + 1 for _, h in parts), default=0))
        return self._sizes[expression]


def _number(value: float) -> Expression:
    if not math.isfinite(value):
        raise OverflowError
    return sympy.Integer(int(value)) if value == int(value) and abs(value) < 2**53 else sympy.Float(value)


def _call(name: str, arguments: list[Expression]) -> Expression:
    if name not in FUNCTIONS:
        raise SyntaxError(f"there is no function {name!r}. {suggest(name, FUNCTIONS).rstrip('.')}")
    if len(arguments) < 2 if name in ("min", "max") else len(arguments) != 1:
        raise SyntaxError(f"{name} has the wrong number of arguments")
    if all(argument.is_number for argument in arguments):
        return _number((_ON_NUMBERS.get(name) or getattr(math, name))(*map(float, arguments)))
    return FUNCTIONS[name](*(map(_inexact, arguments) if name == "exp" else arguments))


def _power(base: Expression, exponent: Expression) -> Expression:
    if base.is_number and exponent.is_number:
        return _number(math.pow(base, exponent))
    if exponent.is_number and abs(exponent) > MAX_EXPONENT:
        raise SyntaxError(f"an exponent is beyond {MAX_EXPONENT}")
    return _inexact(base) ** _inexact(exponent)


def _inexact(expression: Expression) -> Expression:
    """Long integers and fractions as floating-point numbers: exact arithmetic on a tower of powers would never end."""
    long = [number for number in expression.atoms(sympy.Rational) if max(abs(number.p), number.q) > MAX_EXPONENT]
    as_written = {part: part for part in expression.atoms(sympy.Abs, sympy.Min, sympy.Max)}
    return expression.xreplace({number: sympy.Float(float(number)) for number in long} | as_written)


def _array_power(base: Any, exponent: Any) -> Any:
    base = np.asarray(base, dtype=float)
    empty = (np.abs(base) < NOBODY) & (np.asarray(exponent) < 0)
    return np.where(empty, 0.0, np.where(empty, 1.0, base) ** exponent)


ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "Add": operator.add,
    "Mul": operator.mul,
    "Pow": _array_power,
    "Min": np.minimum,
    "Max": np.maximum,
    "Abs": np.abs,
    **{name: getattr(np, name) for name in ("exp", "log", "tanh", "sin", "cos")},
}
IN_DERIVATIVES: dict[str, Callable[..., Any]] = {
    **ON_ARRAYS,
    "Heaviside": np.heaviside,
    "sign": np.sign,
    "log": lambda x: np.log(x + (x == 0)),
}


def evaluate(
    expression: Expression, values: Mapping[str, Any], operations: Mapping[str, Callable[..., Any]] = ON_ARRAYS
) -> Any:
    """An expression's value for named arrays, or for any other kind of operand given its `operations`.

    A ratio whose denominator is zero is zero, here as in the engines: where nobody lives, nothing flows.
    """
    if expression.is_Symbol:
        return values[expression.name]
    if expression.is_number:
        return float(expression)
    operands = [evaluate(argument, values, operations) for argument in expression.args]
    operation = operations[type(expression).__name__]
    return reduce(operation, operands) if len(operands) > 1 else operation(*operands)
