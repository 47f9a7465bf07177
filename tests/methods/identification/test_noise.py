"""The whitening against simulated noise, the selection against all subsets, and diffusion from regions' counts."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from spatial_epi.engines.operators import Operators, on_space
from spatial_epi.experiment.history import History
from spatial_epi.methods.identification.equations import Term
from spatial_epi.methods.identification.regression import Regression
from spatial_epi.methods.identification.selection import Search
from spatial_epi.methods.identification.variational import identify
from spatial_epi.methods.identification.weak_form import WeakForm, Windows, everywhere
from spatial_epi.methods.identification.whitening import NoiseForm, Whitening
from spatial_epi.models.variation import Polynomial


@pytest.mark.parametrize(("memory", "days"), [(0.0, 1), (0.7, 1), (0.0, 7)])
def test_whitened_residuals_of_the_true_equations_are_independent_and_standard(known, memory, days):
    exact, generator, residuals = known.at_point(), np.random.default_rng(0), []
    terms = {Term(name[:-3], int(name[-1])): value * 80 ** int(name[-1]) for name, value in known.rates.items()}
    operators, windows = Operators(on_space(known.model, exact.space)), Windows(exact.times, Polynomial(3, 80), 4)
    smoothing = uniform_filter1d(np.eye(81), days, axis=0, mode="constant")
    for _ in range(10):
        errors = smoothing @ lfilter([1], [1, -memory], generator.standard_normal((4, 81, 1)), axis=1)
        densities = {
            name: u * (1 + 0.03 * error) for (name, u), error in zip(exact.densities.items(), errors, strict=True)
        }
        form = WeakForm(operators, History(exact.times, densities), windows, everywhere(exact.space))
        matrix, target, _ = Whitening(
            form, *form.assemble(list(terms)), form.jacobian(terms), smoothing, np.zeros(5)
        ).whitened()
        residuals.append((target - matrix @ list(terms.values()))[0])
    residuals = np.array(residuals)
    assert residuals.var() == pytest.approx(1, abs=0.15)
    assert abs(np.mean(residuals[:, 1:] * residuals[:, :-1])) < 0.12  # unwhitened it is about -1/2


def test_counting_noise_is_not_taken_for_an_error_of_the_equations(known):
    exact, generator = known.at_point(), np.random.default_rng(0)
    counts = {name: generator.poisson(u / 100) for name, u in exact.densities.items()}
    found = identify(known.model, History(exact.times, counts))
    assert found.noises["flows"] == NoiseForm(power=0.5)
    assert set(found.equations.in_days) == set(known.rates)


def test_inclusion_is_that_of_every_subset_and_what_is_detectable_is_found_nine_times_in_ten():
    generator, candidates = np.random.default_rng(0), [Term(name, 0) for name in "abcdef"]
    matrix = generator.normal(size=(400, 6)) + generator.normal(size=(400, 1))

    def search(coefficients):
        target = matrix @ coefficients + generator.normal(size=400)
        return target, Search(Regression(matrix, target, np.empty((0, 6)), 1e-12), candidates, "bic", None).elimination

    target, found = search([1, 0.15, 0.1, 0, 0, 0])
    masks = np.array(list(product([False, True], repeat=6)))
    squares = np.array([np.sum((target - matrix[:, m] @ np.linalg.lstsq(matrix[:, m], target)[0]) ** 2) for m in masks])
    scores = squares / max(squares[-1] / 394, 1) + np.log(400 * 36) * masks.sum(axis=1)
    weights = np.exp((scores.min() - scores) / 2)
    assert list(found.inclusion.values()) == pytest.approx(weights @ masks / weights.sum(), abs=0.005)

    least = search([1, 0, 0, 0, 0, 0])[1].detectable["f"]
    kept = [Term("f", 0) in search([1, 0, 0, 0, 0, least])[1].terms for _ in range(100)]
    assert 0.8 < np.mean(kept) < 0.98


@pytest.mark.parametrize("diffusivity", [0, 4])
def test_diffusion_is_told_from_the_counts_of_regions(known, square, diffusivity):
    history = known.on_mesh(square, diffusivity)
    region = (square.mesh.points // 26 @ [1, 4]).astype(int)
    places = sparse.csr_matrix((square.weights, (region, np.arange(square.size))))
    generator = np.random.default_rng(0)
    people = {name: u @ places.T * generator.normal(1, 0.01, (81, 16)) for name, u in history.densities.items()}
    if not diffusivity:  # then nobody leaves a region, and the susceptible are the rest
        people["s"] = sum(history.start.values()) @ places.T - people["i"] - people["r"] - people["d"]
    found = identify(known.model, history, places=places, people=people).eliminations["diffusion"]
    assert found.terms == pytest.approx({Term("D_i", 0): diffusivity} if diffusivity else {}, rel=0.1)
    assert ("D_s" in found.detectable) == bool(diffusivity)  # the rest say nothing of their own movement
