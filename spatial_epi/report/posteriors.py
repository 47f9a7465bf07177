"""Pictures of draws: priors against posteriors, the chains' traces, and the decay of eigenvalues."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from spatial_epi.arrays import Array, Named
from spatial_epi.report.style import BLUE, GREY, RED, log_scale, panel, panels, short_number

_BINS = 40


def prior_against_posterior(prior: Named, posterior: Named, truth: Mapping[str, float] | None = None) -> Figure:
    """For each name in `posterior`, histograms of the two sets of draws (count,), scaled to the same height."""
    figure, grid = panels(len(posterior), columns=4 if len(posterior) > 4 else 2)
    for axes, (name, draws) in zip(grid, posterior.items(), strict=True):
        low, high = min(np.quantile(prior[name], 0.002), draws.min()), max(np.quantile(prior[name], 0.998), draws.max())
        logarithmic = 0 < 8 * low < high
        for label, sample, colour in (("prior", prior[name], GREY), ("posterior", draws, BLUE)):
            ends = max(sample.min(), low), min(sample.max(), high)
            edges = (np.geomspace if logarithmic else np.linspace)(*ends, _BINS + 1)
            heights = np.histogram(sample, edges)[0]
            axes.stairs(heights / heights.max(), edges, fill=True, color=colour, alpha=0.55, label=label)
        if truth and name in truth:
            axes.axvline(truth[name], color=RED, label="true value")
        if logarithmic:
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1,) if high > 60 * low else (1, 3), numticks=5))
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.locator_params(axis="x", nbins=3)
        axes.xaxis.set_major_formatter(FuncFormatter(short_number))
        axes.set(title=name, yticks=[])
        axes.spines["left"].set_visible(False)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure


def trace_chart(log_likelihood: Array) -> Figure:
    """The log likelihood (chains, draws) along the first few chains."""
    figure, axes = panel("The chains after warm-up")
    axes.plot(log_likelihood[:4].T, linewidth=0.5)
    axes.set(xlabel="draw", ylabel="log likelihood")
    return figure


def eigenvalue_chart(eigenvalues: Array, iterations: Array, rank: int) -> Figure:
    """The spectra (rebuilds, directions) from which the subspace was chosen, and the last subspace's rank."""
    figure, axes = panel("How much the data say in each direction")
    shown = eigenvalues[:, : max(4 * rank, 20)]
    for index in np.unique(np.linspace(0, len(shown) - 1, 5).round().astype(int)):
        colour, values = colormaps["viridis"](0.85 - 0.85 * index / max(len(shown) - 1, 1)), shown[index]
        values = values[values > 1e-14 * values[0]]
        axes.plot(np.arange(len(values)) + 1, values, color=colour, label=f"iteration {iterations[index]}")
    axes.axvline(rank, color=GREY, linewidth=0.8, linestyle=":", label=f"rank {rank}")
    axes.set(xlabel="direction", ylabel="eigenvalue")
    log_scale(axes)
    axes.legend()
    return figure
