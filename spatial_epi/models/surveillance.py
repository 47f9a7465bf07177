"""The SEIR model behind the forecasts, written in the quantities that surveillance data inform."""

from __future__ import annotations

from spatial_epi.models.declaration import Flow, Model


def surveillance() -> Model:
    """SEIR with a reproduction number, mean stays in days, and infected people who diffuse at `mobility` km² per day.

    States are shares of the susceptible pool, so `s` starts at 1, with as many exposed and infectious as a steady
    `incidence` a day would leave. While `refill` is 1 the pool stays full, and `reproduction` is Rt itself: counts
    inform only the product of transmission and susceptibility. Onsets and removals are tallied where they arise.
    """
    return Model(
        name="surveillance",
        compartments=("s", "e", "i"),
        definitions={"infections": "reproduction / infectious_days * i * s"},
        flows=(
            Flow("s", "e", "(1 - refill) * infections"),
            Flow(None, "e", "refill * infections"),
            Flow("e", "i", "e / latent_days", tally="onsets"),
            Flow("i", None, "i / infectious_days", tally="removals"),
        ),
        diffusivities={"e": "mobility", "i": "mobility"},
        observables={"onsets": "onsets", "removals": "removals", "infectious": "i"},
        start={"e": "incidence * latent_days * s", "i": "incidence * infectious_days * s"},
    )
