"""The frequency-dependent SEIRD model behind the forecasts, written in the quantities that surveillance data inform."""

from __future__ import annotations

from spatial_epi.models.declaration import Flow, Model


def surveillance() -> Model:
    """SEIRD with a reproduction number, mean stays in days, and infected people who diffuse at `mobility` km² per day.

    The given field `s` is the whole population. Of it, the share `immune` starts recovered, and the rest holds as many
    exposed and infectious as a steady `incidence`, per susceptible person per day, would leave. Cases are
    tallied where they arise: i + r + d would fall in a region that more infectious people leave than fall ill in.
    """
    return Model(
        name="surveillance",
        compartments=("s", "e", "i", "r", "d"),
        definitions={
            "n": "s + e + i + r",
            "steady": "s * (1 - immune) / (1 + incidence * (latent_days + infectious_days))",
        },
        flows=(
            Flow("s", "e", "reproduction / infectious_days * i * s / n"),
            Flow("e", "i", "e / latent_days", tally="onsets"),
            Flow("i", "r", "(1 - fatality) * i / infectious_days"),
            Flow("i", "d", "fatality * i / infectious_days"),
        ),
        diffusivities={"e": "mobility", "i": "mobility"},
        observables={"cases": "onsets", "deaths": "d", "susceptible": "s", "infectious": "i"},
        start={
            "s": "steady",
            "e": "steady * incidence * latent_days",
            "i": "steady * incidence * infectious_days",
            "r": "s * immune",
        },
    )
