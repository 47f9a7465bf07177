"""Straight-line C for a list of SymPy expressions, with its tangent and its adjoint.

Both derivatives use the same partial derivative of each operation, so one is the exact transpose of the other.
Users' names never reach the C: inputs are slots of a struct, and everything else is numbered.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import reduce

import sympy

from spatial_epi.models.expressions import Expression

# The value, then the partial derivative for each operand. {0} and {1} are the operands and {y} is the value.
_OPERATIONS = {
    "Add": ("{0} + {1}", "ONE", "ONE"),
    "Mul": ("{0} * {1}", "{1}", "{0}"),
    "Pow": ("vpow({0}, {1})", "{1} * vpow({0}, {1} - ONE)", "{y} * vlog(pick({0} > ZERO, {0}, ONE))"),
    "Max": ("vmax({0}, {1})", "pick({0} > {1}, ONE, ZERO)", "pick({0} > {1}, ZERO, ONE)"),
    "Min": ("vmin({0}, {1})", "pick({0} < {1}, ONE, ZERO)", "pick({0} < {1}, ZERO, ONE)"),
    "Abs": ("vabs({0})", "pick({0} < ZERO, -ONE, ONE)"),
    "inverse": ("inverse({0})", "-{y} * {y}"),
    "sqrt": ("vsqrt({0})", "0.5 * inverse({y})"),
    "exp": ("vexp({0})", "{y}"),
    "log": ("vlog({0})", "inverse({0})"),
    "tanh": ("vtanh({0})", "ONE - {y} * {y}"),
    "sin": ("vsin({0})", "vcos({0})"),
    "cos": ("vcos({0})", "-vsin({0})"),
}
_QUICK = ("Add", "Mul", "Max", "Min", "Abs")


class Tape:
    """The elementary operations that evaluate `outputs`; `slots` gives each symbol's place in the struct `Point`."""

    def __init__(self, outputs: Sequence[Expression], slots: Mapping[sympy.Symbol, str]) -> None:
        self._slots = slots
        self._names: dict[str, str] = {}  # a value's C code -> its variable
        self._partials: dict[str, list[tuple[str, str]]] = {}  # a variable that depends on inputs -> (operand, partial)
        self._inputs: dict[str, str] = {}  # variable -> slot
        self._ready: dict[str, float] = {}  # variable -> operations in a row since a node was loaded
        self._seen: dict[Expression, str] = {}
        self._outputs = [self._record(output) for output in outputs]

    def value(self, name: str) -> str:
        """`name(at, out)`."""
        results = [f"out[{k}] = {output};" for k, output in enumerate(self._outputs)]
        return self._function(f"{name}(const Point *at, vec *out)", results)

    def push(self, name: str) -> str:
        """`name_push(at, change, out)`: the outputs' change for a change of the inputs."""
        lines = [f"const vec d{variable} = change->{slot};" for variable, slot in self._inputs.items()]
        for variable, partials in self._partials.items():
            if partials:
                terms = " + ".join(f"({partial}) * d{operand}" for operand, partial in partials)
                lines.append(f"const vec d{variable} = {terms};")
        lines += [f"out[{k}] = {f'd{y}' if y in self._partials else 'ZERO'};" for k, y in enumerate(self._outputs)]
        return self._function(f"{name}_push(const Point *at, const Point *change, vec *out)", lines)

    def pull(self, name: str) -> str:
        """`name_pull(at, weight, sum)`: adds to `sum` the gradient of the weighted outputs."""
        lines = [f"vec b{variable} = ZERO;" for variable in self._partials]
        lines += [f"b{y} += weight[{k}];" for k, y in enumerate(self._outputs) if y in self._partials]
        for variable, partials in reversed(self._partials.items()):
            lines += [f"b{operand} += ({partial}) * b{variable};" for operand, partial in partials]
        lines += [f"sum->{slot} += b{variable};" for variable, slot in self._inputs.items()]
        return self._function(f"{name}_pull(const Point *at, const vec *weight, Point *sum)", lines)

    def _function(self, signature: str, lines: Sequence[str]) -> str:
        values = [f"const vec {variable} = {code};" for code, variable in self._names.items()]
        return f"INLINE void {signature} {{\n" + "".join(f"    {line}\n" for line in (*values, *lines)) + "}\n"

    def _variable(self, code: str) -> str:
        variable = self._names.setdefault(code, f"v{len(self._names)}")
        self._ready.setdefault(variable, 0 if code.startswith(("at->u", "at->a")) else -math.inf)
        return variable

    def _apply(self, operation: str, *operands: str) -> str:
        value, *partials = _OPERATIONS[operation]
        variable = self._variable(value.format(*operands))
        self._ready[variable] = max(map(self._ready.__getitem__, operands)) + (1 if operation in _QUICK else 5)
        active = [
            (operand, partial.format(*operands, y=variable))
            for operand, partial in zip(operands, partials, strict=True)
            if operand in self._partials
        ]
        if active:
            self._partials[variable] = active
        return variable

    def _record(self, expression: Expression) -> str:
        if expression not in self._seen:
            self._seen[expression] = self._translate(expression)
        return self._seen[expression]

    def _translate(self, expression: Expression) -> str:
        if expression.is_number:
            return self._variable(f"splat({float(expression)!r})")
        if expression.is_Symbol:
            slot = self._slots[expression]
            variable = self._variable(f"at->{slot}")
            self._inputs[variable], self._partials[variable] = slot, []
            return variable
        operation = type(expression).__name__
        if operation == "Pow" and expression.exp.is_number:
            return self._power(expression.base, float(expression.exp))
        operands = [self._record(argument) for argument in expression.args]
        if len(operands) == 1 or operation == "Pow":
            return self._apply(operation, *operands)
        # The two that are ready soonest are joined first. That keeps chains of dependent operations short, and lets
        # the compiler take the sums and products of parameters out of the loop over nodes.
        while len(operands) > 1:
            first, second, *operands = sorted(operands, key=self._ready.__getitem__)
            operands.append(self._apply(operation, first, second))
        return operands[0]

    def _power(self, base: Expression, exponent: float) -> str:
        operand = self._record(base)
        if exponent < 0:
            return self._apply("inverse", self._power(base, -exponent))
        if exponent == 0.5:
            return self._apply("sqrt", operand)
        if exponent in range(1, 9):
            return reduce(lambda a, b: self._apply("Mul", a, b), [operand] * int(exponent))
        return self._apply("Pow", operand, self._variable(f"splat({exponent!r})"))
