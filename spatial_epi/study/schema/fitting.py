"""The sections that set a model against data: the likelihood, and calibration, validation and prediction."""

from __future__ import annotations

import datetime
from dataclasses import fields
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, TypeAdapter, model_validator

from spatial_epi.errors import suggest
from spatial_epi.experiment.calibration import default_sampler
from spatial_epi.experiment.domain import Level
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.inference.noise import Gaussian, LogGaussian, NegativeBinomial, Noise, Poisson, RootGaussian
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.inference.samplers.library import SAMPLERS
from spatial_epi.study.schema.base import Keys, Positive

NOISES: dict[str, type[Noise]] = {
    "negative-binomial": NegativeBinomial,
    "poisson": Poisson,
    "normal": Gaussian,
    "lognormal": LogGaussian,
    "root-normal": RootGaussian,
}
_NOISE_KEYS = ("dispersion", "power", "absolute", "relative", "relative_to", "sd", "offset")


class LikelihoodKeys(Keys):
    """How an observable is compared with data. If none is given, each table named as an observable gets these defaults.

    A noise's setting is a number, or the name of a parameter.
    """

    observable: str | None = None
    """The observable, if it is not the section's name."""
    data: str | None = None
    """The table, if it is not the observable's name."""
    level: Level = "total"
    """Compare the whole area, each district or each region."""
    counts: Literal["new", "cumulative"] = "new"
    """Compare new counts or running totals. A census is compared as it stands."""
    period: Annotated[int, Field(gt=0)] | Literal["week", "month"] | None = None
    """Days between comparisons, counted from the start, or "week" (to Saturday) or "month"; else every report."""
    noise: Literal["negative-binomial", "poisson", "normal", "lognormal", "root-normal"] = "negative-binomial"
    """How data vary about the model."""
    dispersion: Positive | str | None = None
    """Negative binomial: the variance is mean + mean² / dispersion. Inferred, as `dispersion_NAME`, if not given."""
    power: Positive | str | None = None
    """Negative binomial: the power of the mean in that variance, in place of 2."""
    absolute: Positive | str | None = None
    """Normal: the part of the standard deviation that is constant, in people."""
    relative: Positive | str | None = None
    """Normal: the part that is a share of the count."""
    relative_to: Literal["data", "model"] | None = None
    """Normal: whether that count is the data's (the default) or the model's."""
    sd: Positive | str | None = None
    """Log-normal and square-root normal: the standard deviation of the logarithm or of the root."""
    offset: int | None = Field(default=None, ge=0)
    """Log-normal: added to counts before the logarithm, to admit zeros."""
    effects: list[str] = []
    """Parameters that multiply the expected counts. They may vary in time, and by region or district."""

    @model_validator(mode="after")
    def _settings_suit_the_noise(self) -> LikelihoodKeys:
        known = [field.name for field in fields(NOISES[self.noise])]
        for key in _NOISE_KEYS:
            if getattr(self, key) is not None and key not in known:
                raise ValueError(f"{self.noise} noise takes no `{key}`; set `noise`, or remove it")
        if self.noise == "normal" and self.absolute is None and self.relative is None:
            raise ValueError("normal noise needs `relative`, `absolute` or both")
        return self

    def make_noise(self) -> Noise:
        return NOISES[self.noise](**{key: getattr(self, key) for key in _NOISE_KEYS if getattr(self, key) is not None})


class Sampling(Keys):
    """A choice of sampler. Its own settings are further keys."""

    model_config = ConfigDict(extra="allow")

    sampler: str = "adaptive"
    """The sampler. Its own settings, such as `chains` and `draws`, are further keys of this section."""

    @model_validator(mode="after")
    def _known_sampler(self) -> Sampling:
        self.make_sampler()
        return self

    def make_sampler(self) -> Sampler:
        return self._made(self.sampler)

    def _made(self, name: str) -> Sampler:
        if name not in SAMPLERS:
            raise ValueError(f"there is no sampler {name!r}. {suggest(name, SAMPLERS)}")
        known = [field.name for field in fields(SAMPLERS[name])]
        for key in self.model_extra or {}:
            if key not in known:
                hint = suggest(key, [*known, *type(self).model_fields])
                raise ValueError(f"{key!r} is no key here, and no setting of the sampler {name!r}. {hint}")
        return TypeAdapter(SAMPLERS[name]).validate_python(self.model_extra or {})


class CalibrationKeys(Sampling):
    """Infer the parameters that have priors."""

    sampler: str | None = None  # type: ignore[assignment]
    """By default "hmc" for fields, drift or over 40 unknowns, and else "adaptive". Its settings are further keys."""
    until: datetime.date | None = None
    """The last day of data to use; by default the last that there is."""
    warm_start: bool = False
    """Start from the deterministic model's posterior, not the prior. For "two-level" it is true unless given."""

    @model_validator(mode="after")
    def _warm_for_two_level(self) -> CalibrationKeys:
        if self.sampler == "two-level" and "warm_start" not in self.model_fields_set:
            vars(self)["warm_start"] = True  # without counting as given
        return self

    def make_sampler(self, experiment: Experiment | None = None) -> Sampler:
        return self._made(self.sampler or (default_sampler(experiment) if experiment else "adaptive"))

    @property
    def fingerprint(self) -> str:
        """Its settings as text, from which a selection's seeds and checkpoints follow."""
        return self.model_copy(update={"sampler": self.sampler or "adaptive"}).model_dump_json()


class ValidationKeys(Keys):
    """Update the calibrated model on later data, and judge whether it can follow them."""

    until: datetime.date
    """The last day of those data."""
    tolerance: Positive | dict[str, Positive] = 0.1
    """The relative error above which the model is invalid: one number, or one for each likelihood."""


class PredictionKeys(Keys):
    """Posterior predictive intervals for the whole area, each district and each region."""

    until: datetime.date
    """The last day of the forecast."""
    draws: int = Field(default=400, ge=8)
    """How many posterior draws to run forward."""


class SimulatedKeys(Keys):
    """Make the data by running the model and adding the likelihood's noise, to see what can be recovered."""

    until: datetime.date
    """The last day of data."""
    parameters: dict[str, float | list[float]] = {}
    """The true values. Any other parameter that has a prior is drawn from it."""
