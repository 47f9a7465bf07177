"""The frequency-dependent SEIRD model behind the forecasts, written in the quantities that surveillance data inform."""

from __future__ import annotations

from spatial_epi.models.declaration import Flow, Model


def surveillance() -> Model:
    """SEIRD with a reproduction number, mean stays in days, and infected people who diffuse at `mobility` km² per day.

    The given field `s` is the whole population. Of it, the share `immune` starts recovered, and the rest holds as many
    exposed and infectious as a steady `incidence`, per susceptible person per day, would leave.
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
            Flow("e", "i", "e / latent_days"),
            Flow("i", "r", "(1 - fatality) * i / infectious_days"),
            Flow("i", "d", "fatality * i / infectious_days"),
        ),
        diffusivities={"e": "mobility", "i": "mobility"},
        observables={"cases": "i + r + d", "deaths": "d", "susceptible": "s", "infectious": "i"},
        start={
            "s": "steady",
            "e": "steady * incidence * latent_days",
            "i": "steady * incidence * infectious_days",
            "r": "s * immune",
        },
    )
