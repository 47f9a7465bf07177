from dataclasses import replace

import numpy as np
import pytest

from spatial_epi.errors import InputError
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.expressions import evaluate, parse
from spatial_epi.models.library import built_in_model

SIRS = Model(
    name="sirs",
    compartments=("s", "i", "r"),
    definitions={"n": "s + i + r"},
    flows=(
        Flow("s", "i", "beta * s * i / n", tally="infected"),
        Flow("i", "r", "gamma * i"),
        Flow("r", "s", "omega * r * exp(-t)"),
        Flow(None, "i", "imported", tally="infected"),
        Flow("s", "r", "min(doses, s)"),
    ),
    diffusivities={"i": "nu", "r": "0"},
    observables={"cases": "infected", "mixture": "n - 0.5 * i"},
    start={"i": "seeding * s"},
)


def test_parameters_are_the_names_left_over():
    assert SIRS.states == ("s", "i", "r", "infected")
    assert SIRS.parameters == ("beta", "doses", "gamma", "imported", "nu", "omega", "seeding")


def test_flows_give_the_stoichiometry():
    assert SIRS.stoichiometry.tolist() == [[-1, 0, 1, 0, -1], [1, -1, 0, 1, 0], [0, 1, -1, 0, 1], [1, 0, 0, 1, 0]]


def test_only_flows_that_come_of_meeting_others_are_contacts():
    assert SIRS.per_head[1:] == (parse("gamma"), parse("omega * exp(-t)"), None, None)
    assert SIRS.contacts == {0: parse("beta * i / (s + i + r)")}
    chosen = (replace(SIRS.flows[0], contact=False), replace(SIRS.flows[1], contact=True))
    assert replace(SIRS, flows=chosen, observables={}).contacts == {1: parse("gamma")}


def test_observables_are_weighted_sums():
    assert SIRS.weights_of(["cases", "mixture", "r"]).tolist() == [[0, 0, 0, 1], [1, 0.5, 1, 0], [0, 0, 1, 0]]


def test_ties_replace_parameters_in_any_order():
    tied = SIRS.define(beta="R0 * gamma", gamma="1 / days", nu="0", doses="0")
    assert tied.parameters == ("R0", "days", "imported", "omega", "seeding")
    assert evaluate(tied.rates[0], {"R0": 3, "days": 4, "s": 6, "i": 2, "r": 2}) == pytest.approx(0.75 * 6 * 2 / 10)
    assert list(SIRS.diffusion) == ["i"]
    assert not tied.diffusion


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"compartments": "sir"}, "list of names"),
        ({"compartments": ("s", "i", "r", "s")}, "'s' is declared twice"),
        ({"compartments": ("s", "i", "r", "t")}, "'t' cannot name"),
        ({"compartments": ("s", "i", "r", "x; y")}, "cannot name"),
        ({"definitions": {"i": "1"}}, "'i' is declared twice"),
        ({"flows": [Flow("s", "I", "s")]}, "'I' is not a compartment. Did you mean 'i'"),
        ({"flows": [Flow("s", "s", "s")]}, "source and a target that differ"),
        ({"flows": [Flow("s", "i", "k", "infected", contact=True)]}, "its source times a rate per head"),
        ({"diffusivities": {"infected": "1"}}, "'infected' is not a compartment"),
        ({"start": {"q": "1"}}, "'q' is not a compartment"),
        *(({"observables": {"seen": text}}, "must be a sum") for text in ("s * i", "i + 1", "rho * i", "abs(i)")),
    ],
)
def test_a_faulty_declaration_is_refused_at_once(change, message):
    with pytest.raises(InputError, match=f"Model 'sirs': .*{message}"):
        replace(SIRS, **change)


@pytest.mark.parametrize("allee", ["clipped", "unclipped"])
def test_seird_is_the_equation_of_jha_cao_and_oden(allee):
    model = built_in_model("seird", allee=allee)
    random = np.random.default_rng(0)
    at = {name: random.uniform(0.1, 1, 20) for name in (*model.states, *model.parameters)}
    at["A"] *= 5
    s, e, i, r, d = (at[name] for name in "seird")
    n = s + e + i + r + d
    factor = np.maximum(1 - at["A"] / n, 0 if allee == "clipped" else -np.inf)
    infection = factor * (at["beta_i"] * i + at["beta_e"] * e) * s
    expected = [
        at["alpha"] * n - infection - at["mu"] * n * s,
        infection - (at["sigma"] + at["gamma_e"] + at["mu"] * n) * e,
        at["sigma"] * e - (at["gamma_r"] + at["gamma_d"] + at["mu"] * n) * i,
        at["gamma_e"] * e + at["gamma_r"] * i - at["mu"] * n * r,
        at["gamma_d"] * i,
    ]
    np.testing.assert_allclose(model.stoichiometry @ [evaluate(rate, at) for rate in model.rates], expected, atol=1e-13)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("seirdd", {}, "Did you mean 'seird'"),
        ("sir", {"difusion": False}, "Did you mean 'diffusion'"),
        ("sir", {"transmission": "frequent"}, "Did you mean 'frequency'"),
    ],
)
def test_the_library_suggests_what_was_meant(name, options, message):
    with pytest.raises(InputError, match=message):
        built_in_model(name, **options)
