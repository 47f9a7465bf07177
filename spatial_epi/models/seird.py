"""The SEIRD reaction-diffusion model: equation (1) of Jha, Cao and Oden (2020)."""

from __future__ import annotations

from typing import Literal

from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.transmission import Transmission, crowd_diffusion, meeting

_ALLEE = {"clipped": "max(0, 1 - A / n)", "unclipped": "1 - A / n"}
_UNCLIPPED = Note(
    "The Allee factor 1 - A/n is not clipped at zero: wherever the density is below A, infection runs backwards, "
    "densities can go negative and cumulative cases can fall.",
    warning=True,
)


def seird(
    transmission: Transmission = "density", diffusion: bool = True, allee: Literal["clipped", "unclipped"] = "clipped"
) -> Model:
    """Susceptible, exposed, infectious, recovered and dead, with births, other deaths and an Allee threshold A.

    R people start exposed for each one infectious; they are taken from the susceptible.
    """
    if allee not in _ALLEE:
        raise InputError(f"The Allee factor cannot be {allee!r}. {suggest(str(allee), _ALLEE)}")
    return Model(
        name="seird",
        compartments=("s", "e", "i", "r", "d"),
        definitions={"n": "s + e + i + r + d", "allee": _ALLEE[allee]},
        flows=(
            Flow("s", "e", f"allee * (beta_i * i + beta_e * e) * {meeting(transmission)}"),
            Flow("e", "i", "sigma * e"),
            Flow("e", "r", "gamma_e * e"),
            Flow("i", "r", "gamma_r * i"),
            Flow("i", "d", "gamma_d * i"),
            Flow(None, "s", "alpha * n"),
            *(Flow(name, None, f"mu * n * {name}") for name in "seir"),
        ),
        diffusivities=crowd_diffusion("seir") if diffusion else {},
        observables={"cases": "i + r + d", "deaths": "d", "active": "i"},
        start={"e": "e + min(R * i, s)", "s": "s - min(R * i, s)"},
        defaults={"alpha": 0.0, "mu": 0.0, "A": 0.0},
        notes=(_UNCLIPPED,) if allee == "unclipped" else (),
    )
