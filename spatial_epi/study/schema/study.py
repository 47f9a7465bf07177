"""A whole study file."""

from __future__ import annotations

import datetime
from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator

from spatial_epi.study.schema.base import Keys
from spatial_epi.study.schema.fitting import (
    CalibrationKeys,
    LikelihoodKeys,
    PredictionKeys,
    SimulatedKeys,
    ValidationKeys,
)
from spatial_epi.study.schema.forecast import ArrivalKeys, ForecastKeys
from spatial_epi.study.schema.identification import IdentificationKeys, NeuralKeys
from spatial_epi.study.schema.incubation import IncubationKeys
from spatial_epi.study.schema.inputs import Boundaries, CovariateKeys, Data, Download, Meshing, Population
from spatial_epi.study.schema.inversion import InversionKeys
from spatial_epi.study.schema.model import EngineKeys, InitialKeys, ModelKeys, ParameterKeys
from spatial_epi.study.schema.network import (
    InterventionKeys,
    NetworkKeys,
    ReportKeys,
    ScenariosKeys,
    SeedingKeys,
    TravelKeys,
    seeding_in_days,
)
from spatial_epi.study.schema.opal import NumericalErrorKeys, SelectionKeys, SensitivityKeys


class Study(Keys):
    """The keys above the first section. A stage runs if its section is there."""

    format_version: Literal[1] = 1
    """The version of this file's format."""
    title: str = ""
    """The report's heading."""
    description: str = ""
    """A paragraph below the heading."""
    seed: int = Field(default=0, ge=0)
    """All random numbers follow from this."""
    start: datetime.date | None = None
    """The date of day 0. A day's count is compared with the model at that many days from this one's."""

    boundaries: Boundaries | None = None
    mesh: Meshing = Meshing()
    network: NetworkKeys | None = None
    travel: TravelKeys | None = None
    population: Population | None = None
    data: dict[str, Data] = {}
    covariates: dict[str, CovariateKeys] = {}
    downloads: dict[str, Download] = {}
    simulated: SimulatedKeys | None = None
    model: ModelKeys | None = None
    initial: InitialKeys = InitialKeys()
    parameters: dict[str, ParameterKeys] = {}
    seeding: dict[str, SeedingKeys] = {}
    interventions: dict[str, InterventionKeys] = {}
    reporting: dict[str, ReportKeys] = {}
    likelihood: dict[str, LikelihoodKeys] = {}
    engine: EngineKeys = EngineKeys()

    identification: IdentificationKeys | None = None
    neural: NeuralKeys | None = None
    inversion: InversionKeys | None = None
    selection: SelectionKeys | None = None
    sensitivity: SensitivityKeys | None = None
    calibration: CalibrationKeys | None = None
    validation: ValidationKeys | None = None
    numerical_error: NumericalErrorKeys = NumericalErrorKeys()
    prediction: PredictionKeys | None = None
    forecast: ForecastKeys | None = None
    arrival: ArrivalKeys | None = None
    scenarios: ScenariosKeys | None = None
    incubation: IncubationKeys | None = None

    @field_validator("seeding", mode="before")
    @classmethod
    def _seeding_in_days(cls, given: Any, info: ValidationInfo) -> Any:
        return seeding_in_days(given, info.data.get("start"))

    @property
    def forecast_method(self) -> str:
        """What forecasts its counts: "default", "model", "invasion" or "incubation"."""
        if self.forecast:
            return self.forecast.method
        if self.model:
            return "model"
        if self.arrival:
            return "invasion"
        return "incubation" if self.incubation else "default"

    @property
    def on_mesh(self) -> bool:
        return bool(self.boundaries or self.mesh.file) and self.network is None

    @model_validator(mode="after")
    def _dates_in_order(self) -> Study:
        latest, before = self.start, "start"
        for name in ("calibration", "validation", "prediction"):
            if (until := getattr(getattr(self, name), "until", None)) is None:
                continue
            if latest and (until < latest or (until == latest and name != "prediction")):
                raise ValueError(f"{name}.until ({until}) must come after {before} ({latest})")
            latest, before = until, f"{name}.until"
        if self.validation and not (self.calibration and self.calibration.until):
            raise ValueError("[validation] needs a [calibration] with an `until`, so that some data are left for it")
        if self.population and self.population.raster_file and not self.boundaries:
            raise ValueError("population.raster_file needs [boundaries]")
        if self.network and self.mesh != Meshing():
            raise ValueError("a [network] takes the place of the [mesh]; remove one of them")
        if self.network and self.travel and self.network.model_dump(exclude={"districts"}, exclude_defaults=True):
            raise ValueError("[travel] takes the place of a network's commuting; leave only `districts` in [network]")
        return self
