"""Variational system identification: sections 4 and 7.1 of Wang et al. (2020), for any declared model."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import get_args

import numpy as np
from scipy import sparse

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.operators import Operators, on_space
from spatial_epi.errors import InputError, suggest
from spatial_epi.experiment.history import History
from spatial_epi.methods.identification.equations import Equations, Term, sign_conditions
from spatial_epi.methods.identification.regression import Regression
from spatial_epi.methods.identification.selection import STEPWISE_THRESHOLD, Elimination, Rule, Search
from spatial_epi.methods.identification.weak_form import WeakForm, Windows, everywhere, patches
from spatial_epi.methods.identification.whitening import NoiseForm, Whitening
from spatial_epi.models.declaration import Model
from spatial_epi.models.variation import Polynomial

_LOCAL_SPREAD = 0.1
"""How far a place's rates may stray from the common ones. Else a town that grew a little slower would seem to leak."""


@dataclass(frozen=True, eq=False)
class SparseFit:
    """The `equations` found, and the elimination of the "flows" and, on a mesh, of the "diffusion", with their noise.

    `left_out` are parameters that the data cannot tell from a change in some others, with the names of those.
    """

    equations: Equations
    eliminations: Mapping[str, Elimination]
    noises: Mapping[str, NoiseForm]
    left_out: Mapping[str, Sequence[str]]

    def encode(self) -> bytes:
        """For another process, which has the model."""
        content = {
            "basis": asdict(self.equations.basis),
            "eliminations": {name: each.plain() for name, each in self.eliminations.items()},
            "noises": {name: asdict(noise) for name, noise in self.noises.items()},
            "left_out": self.left_out,
        }
        return json.dumps(content).encode()

    @classmethod
    def decode(cls, model: Model, history: History, encoded: bytes) -> SparseFit:
        content = json.loads(encoded)
        eliminations = {name: Elimination.from_plain(each) for name, each in content["eliminations"].items()}
        terms = {term: value for each in eliminations.values() for term, value in each.terms.items()}
        equations = Equations(on_space(model, history.space), Polynomial(**content["basis"]), terms)
        noises = {name: NoiseForm(**noise) for name, noise in content["noises"].items()}
        return cls(equations, eliminations, noises, content["left_out"])


def identify(
    model: Model,
    history: History,
    *,
    degree: int = 3,
    selection: Rule = "bic",
    threshold: float | None = None,
    ridge: float = 1e-10,
    window_days: float = 4.0,
    smoothing: Array | None = None,
    places: sparse.csr_matrix | None = None,
    people: Named | None = None,
) -> SparseFit:
    """Find which powers of time, up to `degree`, each parameter of the flows and diffusivities needs.

    To hold a parameter at a known value, `define` it. A term stays if its F is over the `threshold`, by default that of
    the `selection`. The test functions in time are hats `window_days` apart. If the data are a matrix `smoothing`
    (times, times) times the counts, the noise is too.

    On a mesh the flows are found first, from the totals; then the diffusivities, from the flux between patches. If the
    history is a guess from the `people` (times, places) in some `places` (places, nodes), those are the patches,
    and diffusivities are constant.
    """
    if not ((threshold is None or threshold > 0) and ridge > 0 and window_days > 0):
        raise InputError("The threshold, the ridge and the window of an identification must be positive.")
    if selection not in get_args(Rule):
        raise InputError(f"There is no selection {selection!r}. {suggest(selection, get_args(Rule))}")
    model, basis = on_space(model, history.space), Polynomial(degree, float(history.times[-1]))
    history.check_against(model)
    if not model.parameters:
        raise InputError(f"The model {model.name!r} has no unknown parameter to identify. Leave one without a value.")
    operators, windows = Operators(model), Windows(history.times, basis, window_days)
    stage = _Stage(selection, threshold, ridge, smoothing)
    eliminations, noises, left_out, found = {}, {}, dict[str, list[str]](), dict[Term, float]()
    if operators.in_flows:
        form = WeakForm(operators, history, windows, everywhere(history.space))
        eliminations["flows"], noises["flows"], left_out = stage.flows(form, operators.in_flows)
        found = eliminations["flows"].terms
    if operators.in_diffusion:
        form = WeakForm(operators, history, windows, patches(history.space) if places is None else places, people)
        eliminations["diffusion"], noises["diffusion"] = stage.diffusion(form, found)
        found |= eliminations["diffusion"].terms
    return SparseFit(Equations(model, basis, found), eliminations, noises, left_out)


@dataclass(frozen=True, eq=False)
class _Stage:
    selection: Rule
    threshold: float | None
    ridge: float
    smoothing: Array | None

    def flows(self, form: WeakForm, parameters: Sequence[str]) -> tuple[Elimination, NoiseForm, dict[str, list[str]]]:
        """The noise passes through the flows, so it is learnt anew once they are roughly known.

        Where the polynomials only approximate the rates, no set of terms is true, and BIC would keep too few to follow
        the data. And a parameter that others can stand in for is just more freedom to bend them, so it is left out
        unless the model with it is the sparser.
        """
        candidates = _candidates(form, parameters)
        rough = Search(self._regression(form, candidates, None)[0], candidates, "stepwise", None)
        regression, noise = self._regression(form, candidates, rough.best_terms)
        exact = noise.model_memory is None
        threshold = self.threshold or (None if exact else STEPWISE_THRESHOLD)
        chosen = Search(regression, candidates, self.selection, threshold).elimination
        stand_ins = {name: form.stand_ins(name, [each for each in parameters if each != name]) for name in parameters}
        if exact or not any(stand_ins.values()):
            return chosen, noise, {}
        spare = min((name for name in parameters if stand_ins[name]), key=rough.loss_without)
        without, its_noise, left_out = self.flows(form, [name for name in parameters if name != spare])
        if any(term.parameter == spare for term in chosen.terms) and len(chosen.terms) < len(without.terms):
            return chosen, noise, {}
        return without, its_noise, {spare: stand_ins[spare], **left_out}

    def diffusion(self, form: WeakForm, flows: Mapping[Term, float]) -> tuple[Elimination, NoiseForm]:
        """The flows' terms are fitted again beside the diffusivities, or their errors would pass for diffusion."""
        candidates = _candidates(form, form.operators.in_diffusion)
        if form.counted:  # the guess at the flux is off by a factor that drifts, which powers of time would fit
            candidates = [term for term in candidates if term.power == 0]
        regression, noise = self._regression(form, [*candidates, *flows], flows)
        return Search(regression, candidates, self.selection, self.threshold).elimination, noise

    def _regression(
        self, form: WeakForm, terms: Sequence[Term], flows: Mapping[Term, float] | None
    ) -> tuple[Regression, NoiseForm]:
        known = flows or {}
        spreads = _LOCAL_SPREAD * (len(form.people) > 1) * np.array([known.get(term, 0.0) for term in terms])
        whitening = Whitening(form, *form.assemble(terms), form.jacobian(known), self.smoothing, spreads)
        matrix, target, noise = whitening.whitened(roughly=flows is None)
        conditions = sign_conditions(terms, form.operators.non_negative)
        # A place that the equations suit less than most counts for less.
        _, coefficients = Regression(matrix, target, conditions, self.ridge).fit(np.ones(len(terms), bool))
        misfits = np.sqrt(np.mean((target - matrix @ coefficients) ** 2, axis=1, keepdims=True)).clip(1)
        return Regression(matrix / misfits[..., None], target / misfits, conditions, self.ridge), noise


def _candidates(form: WeakForm, parameters: Sequence[str]) -> list[Term]:
    return [Term(name, power) for name in parameters for power in range(form.windows.basis.size)]
