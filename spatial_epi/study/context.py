"""What the stages of one run share."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calibration import Fit
from spatial_epi.experiment.covariates import Covariate
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.experiment.observations import Observations
from spatial_epi.experiment.simulated import simulate_observations
from spatial_epi.experiment.travel import Travel
from spatial_epi.study.domain import read_domain, read_movers
from spatial_epi.study.experiment import ParameterReader, experiment_of
from spatial_epi.study.inputs import Inputs
from spatial_epi.study.schema.study import Study
from spatial_epi.study.tables import Tables, read_covariate


class Context:
    """Each part is made when it is first used, from the `sections` that are read: by default all.

    A stage leaves in `experiment` and `fit` what later stages start from.
    """

    def __init__(self, inputs: Inputs, sections: Collection[str] = tuple(Study.model_fields)) -> None:
        self.inputs, self.study, self.sections = inputs, inputs.study, sections
        self.tables = Tables(inputs, inputs.study.data)
        self.notes: list[Note] = inputs.notes
        self.fit: Fit | None = None

    @cached_property
    def domain(self) -> Domain:
        return read_domain(self.inputs, self.sections, self.notes)

    @property
    def observations(self) -> Observations:
        return self._observed[0]

    @property
    def truth(self) -> dict[str, Array]:
        """The parameters from which the data were simulated, if they were."""
        return self._observed[1]

    @cached_property
    def experiment(self) -> Experiment:
        return self.declared(self.observations)

    def declared(self, observations: Observations) -> Experiment:
        """The experiment as the study states it, whatever a stage has made of it since."""
        travel = self.travel(self.domain) if "travel" in self.sections else None
        return experiment_of(self.study, observations, self.covariates, travel)

    def travel(self, domain: Domain) -> Travel | None:
        keys = self.study.travel
        if keys is None:
            return None
        if keys.file and domain.regions is None:
            raise InputError("[travel] needs regions. Give [boundaries], or an empty [network].")
        movers = read_movers(self.inputs, keys, domain, self.notes) if keys.file else None
        return ParameterReader(self.study, self.notes).travel(keys, movers)

    @cached_property
    def covariates(self) -> dict[str, Covariate]:
        return {name: read_covariate(self.inputs, keys) for name, keys in self.study.covariates.items()}

    def latest_fit(self, stage: str) -> Fit:
        if self.fit is None:
            raise InputError(f"[{stage}] needs a posterior to start from. Add a [calibration].")
        return self.fit

    @cached_property
    def _observed(self) -> tuple[Observations, dict[str, Array]]:
        study, observations = self.study, self.tables.on(self.domain, self.notes)
        if study.simulated is None:
            return observations, {}
        experiment = self.declared(observations)
        return simulate_observations(experiment, study.simulated.until, study.simulated.parameters, seed=study.seed)
