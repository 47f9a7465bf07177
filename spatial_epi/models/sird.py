"""The SIRD model with loss of immunity: equations (1)-(4) and (34)-(37) of Wang et al. (2020)."""

from __future__ import annotations

from typing import Literal

from spatial_epi.errors import InputError, suggest
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.transmission import Transmission, crowd_diffusion, meeting

_MOBILITY = {"crowd": crowd_diffusion("sir"), "plain": {name: f"D_{name}" for name in "sir"}}


def sird(
    transmission: Transmission = "density", diffusion: bool = True, mobility: Literal["crowd", "plain"] = "crowd"
) -> Model:
    """Susceptible, infectious, recovered and dead. The recovered lose their immunity at the rate omega.

    Diffusivities grow with the crowd, as in the other models, or are the plain D_s, D_i and D_r (km² per day).
    The equations of Wang et al. have `transmission="frequency"` and `mobility="plain"`.
    """
    if mobility not in _MOBILITY:
        raise InputError(f"There is no mobility {mobility!r}. {suggest(str(mobility), _MOBILITY)}")
    return Model(
        name="sird",
        compartments=("s", "i", "r", "d"),
        definitions={"n": "s + i + r + d"},
        flows=(
            Flow("s", "i", f"beta * i * {meeting(transmission)}"),
            Flow("i", "r", "gamma_r * i"),
            Flow("i", "d", "gamma_d * i"),
            Flow("r", "s", "omega * r", tally="waned"),  # whoever loses their immunity was still a case
        ),
        diffusivities=_MOBILITY[mobility] if diffusion else {},
        observables={"cases": "i + r + d + waned", "deaths": "d", "active": "i"},
        defaults={"omega": 0.0},
    )
