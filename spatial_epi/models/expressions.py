"""Users' formulas: parsed from a whitelist of syntax into SymPy, and evaluated without ever being executed."""

from __future__ import annotations

import ast
import keyword
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy

from spatial_epi.errors import InputError, suggest

Expression = sympy.Expr

MAX_LENGTH = 20_000
MAX_DEPTH = 100
MAX_EXPONENT = 64

FUNCTIONS: dict[str, Callable[..., Expression]] = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "tanh": sympy.tanh,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
}
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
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


def parse(text: str | float) -> Expression:
    """Read numbers, names, + - * / **, brackets and the calls in `FUNCTIONS`; refuse everything else."""
    source = " ".join(str(text).split())
    shown = repr(source if len(source) < 80 else source[:77] + "...")
    if len(source) > MAX_LENGTH:
        raise InputError(f"The formula {shown} has over {MAX_LENGTH:,} characters. Split it with definitions.")
    try:
        if "#" in source:  # Python would drop the rest as a comment
            raise SyntaxError("it holds '#'")
        expression = _convert(ast.parse(source, mode="eval").body, depth=0)
    except SyntaxError as error:
        raise InputError(f"The formula {shown} cannot be read: {error.msg}.") from None
    except (RecursionError, MemoryError):
        raise InputError(f"The formula {shown} nests over {MAX_DEPTH} deep. Split it with definitions.") from None
    except (OverflowError, ValueError, ZeroDivisionError):
        expression = sympy.nan
    if not is_real(expression):
        raise InputError(f"The formula {shown} holds a value that is infinite or not a real number. Check it.")
    return expression


def is_real(expression: Expression) -> bool:
    """Whether every number in an expression is finite and real."""
    return not expression.has(sympy.nan, sympy.zoo, sympy.I) and all(
        math.isfinite(float(number)) for number in expression.atoms(sympy.Number)
    )


def _convert(node: ast.expr, depth: int) -> Expression:
    if depth > MAX_DEPTH:
        raise RecursionError
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return sympy.Integer(int(value)) if value == int(value) and abs(value) < 2**53 else sympy.Float(value)
        case ast.Name(id=name) if _NAME.match(name) and name not in FUNCTIONS:
            return symbol(name)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return (-1 if isinstance(sign, ast.USub) else 1) * _convert(operand, depth + 1)
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            return _power(_convert(left, depth + 1), _convert(right, depth + 1))
        case ast.BinOp(op=ast.BitXor()):
            raise SyntaxError("write a power as **, not ^")
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_convert(left, depth + 1), _convert(right, depth + 1))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in FUNCTIONS:
                raise SyntaxError(f"there is no function {name!r}. {suggest(name, FUNCTIONS).rstrip('.')}")
            if len(arguments) < 2 if name in ("min", "max") else len(arguments) != 1:
                raise SyntaxError(f"{name} has the wrong number of arguments")
            converted = [_convert(argument, depth + 1) for argument in arguments]
            if name == "exp" and converted[0].is_number:
                return sympy.Float(math.exp(converted[0]))
            return FUNCTIONS[name](*converted)
    raise SyntaxError(f"{ast.unparse(node)[:40]!r} is not a number, a name, + - * / ** or a call of a known function")


def _power(base: Expression, exponent: Expression) -> Expression:
    # Exact arithmetic on a tower of powers would never end, so numbers are raised in floating point.
    if base.is_number and exponent.is_number:
        return sympy.Float(math.pow(base, exponent))
    if exponent.is_number and abs(exponent) > MAX_EXPONENT:
        raise SyntaxError(f"an exponent is beyond {MAX_EXPONENT}")
    power = base**exponent
    if not is_real(power):
        raise OverflowError
    return power


def _array_power(base: Any, exponent: Any) -> Any:
    base = np.asarray(base, dtype=float)
    empty = (base == 0) & (np.asarray(exponent) < 0)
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
