"""The stages. Each is a module with `run(context) -> Finding`, named as its section of the study file."""

from __future__ import annotations

from spatial_epi.study.schema.study import Study

STAGES = (
    "inversion",
    "calibration",
    "validation",
    "prediction",
    "forecast",
    "scenarios",
    "incubation",
)
"""In the order in which they run."""


def stages_of(study: Study) -> list[str]:
    return [name for name in STAGES if getattr(study, name) is not None]
