"""What was identified, as an ordinary study's model and parameters."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import tomli_w
from scipy.spatial import KDTree

from spatial_epi.arrays import Array
from spatial_epi.files import write_text
from spatial_epi.methods.identification import Equations
from spatial_epi.study.experiment import Experiment
from spatial_epi.study.identification.census import Census
from spatial_epi.study.identification.fits import Pde, blurred
from spatial_epi.study.observations import Observations
from spatial_epi.study.parameters import declared_model
from spatial_epi.study.schema.identification import IdentificationKeys
from spatial_epi.study.schema.model import InSpace, InTime, Parameter
from spatial_epi.study.schema.study import Study
from spatial_epi.study.territory import Territory

_UNCUT = 10  # deviations below the mean: a study's normal prior would otherwise stop at zero


def identified_study(study: Study, unknown: tuple[str, ...], first: Equations, refined: Equations, sd: float) -> Study:
    """The study with each `unknown` parameter tied to its terms, which get priors around their `refined` values."""
    assert study.model is not None
    model = study.model.model_copy(update={"start": {}})
    only_in_start = set(declared_model(study.model).parameters) - set(declared_model(model).parameters)
    entries = {name: entry for name, entry in study.parameters.items() if name not in only_in_start}
    entries |= dict.fromkeys(unknown, Parameter(value=0.0))
    entries |= {name: Parameter(formula=refined.definitions[name]) for name in refined.coefficients}
    for name, value in refined.as_model().defaults.items():
        width = sd * max(abs(value), abs(first.in_days[name]))
        entries[name] = Parameter(prior="normal", mean=value, sd=width, low=value - _UNCUT * width)
    return study.model_copy(update={"model": model, "parameters": entries})


def save_study(path: Path, study: Study) -> None:
    """The sections that take the place of the study's own."""
    content = study.model_dump(include={"model", "parameters"}, exclude_defaults=True)
    write_text(path, tomli_w.dumps({"format_version": study.format_version, **content}))


def experiment_of(
    study: Study, observations: Observations, census: Census, pde: Pde | None, keys: IdentificationKeys
) -> Experiment:
    """An identified study's experiment. It has the PDE's factors, and starts as the refinement did."""
    factors = pde.refined["varying"].factors if pde and "varying" in pde.refined else {}
    entries, whole = dict(study.parameters), observations.territory
    over_time = InTime.model_validate({"form": "linear", "breaks": [0.0, float(census.times[-1])]})
    for name in factors:
        entries[name] = Parameter(formula=f"({entries[name].formula}) * {name}_factor")
        entries[f"{name}_factor"] = Parameter(value=1.0, time=over_time, space=InSpace(form="matern"))
    experiment = Experiment.of(study.model_copy(update={"parameters": entries}), observations)
    if pde and factors:
        assert pde.territory.mesh is not None and whole.mesh is not None
        _, nearest = KDTree(pde.territory.mesh.points).query(whole.mesh.points)
        covered = np.isin(whole.owners("region"), pde.rows)
        fields = {f"{name}_factor": np.where(covered, factor[:, nearest], 1.0) for name, factor in factors.items()}
        experiment = replace(experiment, parameters=experiment.parameters.fixing(fields))

    def start_on(territory: Territory) -> dict[str, Array]:
        shares = territory.places(census.level).members.multiply(territory.population).tocsr()
        heads = np.maximum(np.asarray(shares.sum(axis=1)).ravel(), 1e-300)
        people = {name: shares.T @ (values[:, 0] / heads) for name, values in census.people.items()}
        return blurred(territory, people, keys) if pde else {n: territory.transfer.spread(u) for n, u in people.items()}

    return experiment if study.initial.fields is not None else replace(experiment, start_on=start_on)
