"""The SEIR model."""

from __future__ import annotations

from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.transmission import Transmission, crowd_diffusion, meeting


def seir(transmission: Transmission = "density", diffusion: bool = True) -> Model:
    """Susceptible, exposed, infectious and removed. R people start exposed for each one infectious."""
    return Model(
        name="seir",
        compartments=("s", "e", "i", "r"),
        definitions={"n": "s + e + i + r"},
        flows=(
            Flow("s", "e", f"beta * i * {meeting(transmission)}"),
            Flow("e", "i", "sigma * e"),
            Flow("i", "r", "gamma_r * i"),
        ),
        diffusivities=crowd_diffusion("seir") if diffusion else {},
        observables={"cases": "i + r", "active": "i"},
        start={"e": "e + min(R * i, s)", "s": "s - min(R * i, s)"},
    )
