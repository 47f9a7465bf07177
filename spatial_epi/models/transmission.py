"""The choices that the built-in compartment models share: how people meet, and how they move."""

from __future__ import annotations

from typing import Literal

from spatial_epi.errors import InputError, suggest

Transmission = Literal["density", "frequency"]

_MEETING = {"density": "s", "frequency": "s / n"}


def meeting(transmission: Transmission) -> str:
    """The susceptible people whom one infectious person meets, per unit of contact rate.

    A contact rate is in km² per person per day when transmission depends on density, and per day otherwise.
    """
    if transmission not in _MEETING:
        raise InputError(f"There is no transmission {transmission!r}. {suggest(str(transmission), _MEETING)}")
    return _MEETING[transmission]


def crowd_diffusion(compartments: str) -> dict[str, str]:
    """Diffusivities n ν that grow with the total density, so each ν is in km⁴ per person per day."""
    return {name: f"n * nu_{name}" for name in compartments}
