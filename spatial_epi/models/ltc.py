"""Long-term care homes and the community around them: (2.1) to (2.4) of Chen, Wu and Ghattas (2020)."""

from __future__ import annotations

from dataclasses import replace

from spatial_epi.errors import InputError
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.groups import Groups, with_groups

# The paper's reference values, in care and in the community. Rates are per day.
_REFERENCE = {
    "alpha": (0.0, 0.0),  # the reduction of transmission
    "tau": (0.4, 0.1),  # the share of infections that are confirmed
    "zeta": (0.25, 0.05),  # the share of infections that lead to hospital
    "xi": (0.4, 0.1),  # the share of stays in hospital that end in death
    "beta": (0.3, 0.3),
    "sigma": (1 / 4, 1 / 4),
    "eta": (1 / 8, 1 / 8),
    "mu": (1 / 8, 1 / 8),
    "gamma_i": (1 / 5, 1 / 5),
    "gamma_h": (1 / 7, 1 / 7),
}
_CONTACTS = ((4.0, 0.5), (0.1, 2.0))


def ltc(care_share: float = 0.007) -> Model:
    """Susceptible, exposed, infectious, in hospital, recovered and dead, and confirmed and unconfirmed infections.

    Each is held for the groups `care`, where `care_share` of the people live, and `community`.
    """
    if not isinstance(care_share, float) or not 0 < care_share < 1:
        raise InputError(f"The care_share must be a number between 0 and 1, such as 0.007, not {care_share!r}.")
    one_group = Model(
        name="ltc",
        compartments=("s", "e", "i", "h", "r", "d"),
        definitions={
            "n": "s + e + i + h + r + d",
            "pi": "gamma_i * zeta / (eta + (gamma_i - eta) * zeta)",
            "nu": "gamma_h * xi / (mu + (gamma_h - mu) * xi)",
        },
        flows=(
            Flow("s", "e", "beta * (1 - alpha) * i / n * s"),
            Flow("e", "i", "tau * sigma * e", tally="confirmed"),
            Flow("e", "i", "(1 - tau) * sigma * e", tally="unconfirmed"),
            Flow("i", "h", "pi * eta * i"),
            Flow("i", "r", "(1 - pi) * gamma_i * i"),
            Flow("h", "d", "nu * mu * h"),
            Flow("h", "r", "(1 - nu) * gamma_h * h"),
        ),
        observables={"cases": "confirmed", "hospital": "h", "deaths": "d", "infections": "confirmed + unconfirmed"},
    )
    groups = Groups({"care": care_share, "community": 1 - care_share}, _CONTACTS, separate=_REFERENCE)
    model = with_groups(one_group, groups)
    reference = {
        f"{name}_{group}": value
        for name, values in _REFERENCE.items()
        for group, value in zip(groups.shares, values, strict=True)
    }
    return replace(model, defaults={**model.defaults, **reference})
