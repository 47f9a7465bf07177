"""The stages. Each is a module with `run(context) -> Finding`, named as its section of the study file."""

from __future__ import annotations

from spatial_epi.study.schema.study import Study

STAGES = (
    "identification",
    "neural",
    "inversion",
    "selection",
    "sensitivity",
    "calibration",
    "validation",
    "numerical_error",
    "prediction",
    "forecast",
    "scenarios",
    "incubation",
)
"""In the order in which they run."""


def stages_of(study: Study) -> list[str]:
    """Those whose sections are in the study. The numerical check follows a calibration on a mesh, unless it is off."""
    checked = study.numerical_error.check and study.calibration is not None and study.on_mesh
    return [name for name in STAGES if (checked if name == "numerical_error" else getattr(study, name) is not None)]
