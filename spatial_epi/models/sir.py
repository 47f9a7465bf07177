"""The SIR model."""

from __future__ import annotations

from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.transmission import Transmission, crowd_diffusion, meeting


def sir(transmission: Transmission = "density", diffusion: bool = True) -> Model:
    """Susceptible, infectious and removed."""
    return Model(
        name="sir",
        compartments=("s", "i", "r"),
        definitions={"n": "s + i + r"},
        flows=(
            Flow("s", "i", f"beta * i * {meeting(transmission)}"),
            Flow("i", "r", "gamma_r * i"),
        ),
        diffusivities=crowd_diffusion("sir") if diffusion else {},
        observables={"cases": "i + r", "active": "i"},
    )
