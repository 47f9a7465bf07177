"""The part of a kernel's C that comes from the model's declaration."""

from __future__ import annotations

from collections.abc import Iterable

import sympy

from spatial_epi.engines.compiled.tape import Tape
from spatial_epi.engines.simulation import Simulation
from spatial_epi.models.declaration import AWAY, Model
from spatial_epi.models.expressions import TIME, Expression, symbol

_MANY_NODES = 64


def model_source(simulation: Simulation, *, pooled: bool = False) -> str:
    """Sizes and pointwise functions. Nodes are `pooled` if they are parts of vertices."""
    model, trips = simulation.model, simulation.trips
    fields = [name for name, form in simulation.forms.items() if form.space]
    contacts, slots = model.contacts if trips else {}, _slots(model)
    decays = trips is not None and trips.distances is not None and not model.decay.is_zero
    rates, per_head = model.flow_formulas(travelling=trips is not None)
    signed = [{1: rate, -1: sympy.Mul(-1, rate, evaluate=False)} for rate in rates]
    changes = [_sum(signed[k][sign] for k, sign in enumerate(row) if sign) for row in model.stoichiometry]
    losses = [
        _sum(h for flow, h in zip(model.flows, per_head, strict=True) if flow.source == name and h is not None)
        for name in model.states
    ]
    # A diffusivity is a factor that is the same everywhere times a profile; the loop over edges needs only that.
    local = [symbol(name) for name in (*model.states, *fields)]
    factors = [_factors(diffusivity, local) for diffusivity in model.diffusion.values()]
    profiles = list(dict.fromkeys(profile for _, profile in factors if profile != 1))
    assert not (pooled and profiles), "Parts of vertices need diffusivities that are the same everywhere."

    differentiable = {
        "change": changes,
        "hazard": list(contacts.values()),
        "decay": [model.decay],
        "diffusivity": list(model.diffusion.values()),
        "profile": profiles,
        "scale": [2 * scale if profile == 1 else scale for scale, profile in factors],  # an edge sums its two ends
        "initial": list(model.initial.values()),
    }
    # Flows and states count relative to their groups' sizes, or a small group would seem to make the model stiff.
    relative = [
        rate / model.shares.get(str(flow.source or flow.target), 1)
        for flow, rate in zip(model.flows, model.rates, strict=True)
    ]
    shares = ", ".join(repr(float(model.shares.get(name, 1))) for name in model.states)
    functions = [f"static const double SHARE[] = {{{shares}}};"]
    for name, outputs in differentiable.items():
        tape = Tape(outputs, slots)
        functions += [tape.value(name), tape.push(name), tape.pull(name)]
    functions += [Tape(losses, slots).value("loss"), Tape([_sum(relative)], slots).pull("turnover")]

    return "\n".join(
        [
            f"enum {{ STATES = {len(model.states)}, PARAMETERS = {len(model.parameters)}, "
            f"HAZARDS = {len(contacts)}, DECAYS = {int(decays)}, MOVERS = {len(factors)}, PROFILES = {len(profiles)}, "
            f"POOLED = {int(pooled)}, WIDE = {int(is_wide(simulation))} }};",
            _table("PROFILE", [[*profiles, 1].index(profile) for _, profile in factors]),
            _table("MOVER", [model.states.index(name) for name in model.diffusion]),
            _table(
                "EMPTIES",
                [loss != 0 or name in model.diffusion for name, loss in zip(model.states, losses, strict=True)],
            ),
            _table("IS_FIELD", [name in fields for name in model.parameters]),
            "typedef struct { vec u[STATES], p[PARAMETERS + 1], abroad[HAZARDS + 1], away, t; } Point;",
            *functions,
        ]
    )


def is_wide(simulation: Simulation) -> bool:
    """Whether it pays to fill a lone parameter set's vectors with nodes, and they can be."""
    return not simulation.trips and (bool(simulation.model.diffusion) or simulation.space.size >= _MANY_NODES)


def transition_source(simulation: Simulation) -> str:
    """What leap.c needs besides: each flow's ends, and its rate, per head if it is drawn from a compartment."""
    model, chance, schedule = simulation.model, [], []
    slots, (_, per_head) = _slots(model), model.flow_formulas(travelling=simulation.trips is not None)
    for flow, rate, hazard in zip(model.flows, model.rates, per_head, strict=True):
        if flow.source and hazard is None:
            hazard = rate / symbol(flow.source)
        chance.append(sympy.S.Zero if flow.scheduled else hazard if flow.source else rate)
        schedule.append(rate if flow.scheduled else sympy.S.Zero)

    def positions(names: Iterable[str | None]) -> list[int]:
        return [model.states.index(name) if name else -1 for name in names]

    return "\n".join(
        [
            f"enum {{ FLOWS = {len(model.flows)} }};",
            _table("SOURCE", positions(flow.source for flow in model.flows)),
            _table("TARGET", positions(flow.target for flow in model.flows)),
            _table("TALLY", positions(flow.tally for flow in model.flows)),
            _table("SCHEDULED", [flow.scheduled for flow in model.flows]),
            Tape(chance, slots).value("chance"),
            Tape(schedule, slots).value("schedule"),
        ]
    )


def _slots(model: Model) -> dict[sympy.Symbol, str]:
    """Every symbol's place in the struct `Point`."""
    return {
        **{symbol(name): f"u[{k}]" for k, name in enumerate(model.states)},
        **{symbol(name): f"p[{k}]" for k, name in enumerate(model.parameters)},
        **{abroad: f"abroad[{k}]" for k, abroad in enumerate(model.abroad.values())},
        AWAY: "away",
        TIME: "t",
    }


def _factors(diffusivity: Expression, local: list[sympy.Symbol]) -> tuple[Expression, Expression]:
    """SymPy multiplies a number into a sum, which would hide that two compartments have the same profile."""
    number = diffusivity.args[0].as_coeff_Mul()[0] if diffusivity.is_Add else sympy.S.One
    terms = [term.as_coeff_Mul() for term in sympy.Add.make_args(diffusivity)]
    if diffusivity.is_Add and all(coefficient == number for coefficient, _ in terms):
        return number, sympy.Add(*(rest for _, rest in terms))
    return diffusivity.as_independent(*local, as_Add=False)


def _sum(terms: Iterable[Expression]) -> Expression:
    """A sum that keeps its terms whole, so that a flow is computed once for both of its ends."""
    return sympy.Add(*(term for term in terms if term != 0), evaluate=False)


def _table(name: str, entries: Iterable[int]) -> str:
    return f"static const int {name}[] = {{{''.join(f'{int(entry)}, ' for entry in entries)}0}};"
