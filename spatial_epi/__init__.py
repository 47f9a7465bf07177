"""From a boundary file and a table of counts to an epidemic forecast by region, with intervals and maps.

The names here are the whole public API. Each is loaded when first used, so that importing the package takes no time.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatial_epi.data import Counts as Counts
    from spatial_epi.data import align as align
    from spatial_epi.data import read_counts as read_counts
    from spatial_epi.data import read_values as read_values
    from spatial_epi.data import repair as repair
    from spatial_epi.data.mobility import read_mobility as read_mobility
    from spatial_epi.data.truncation import with_delay as with_delay
    from spatial_epi.data.truncation import with_editions as with_editions
    from spatial_epi.engines.compiled.engine import CompiledEngine as CompiledEngine
    from spatial_epi.engines.fem.engine import FemEngine as FemEngine
    from spatial_epi.engines.forward import SEED as SEED
    from spatial_epi.engines.network import commuting_network as commuting_network
    from spatial_epi.engines.paraview import write_fields as write_fields
    from spatial_epi.engines.simulation import Simulation as Simulation
    from spatial_epi.engines.space import Space as Space
    from spatial_epi.engines.stochastic import StochasticEngine as StochasticEngine
    from spatial_epi.engines.travel import Trips as Trips
    from spatial_epi.errors import InputError as InputError
    from spatial_epi.experiment.calibration import Fit as Fit
    from spatial_epi.experiment.calibration import calibrate as calibrate
    from spatial_epi.experiment.covariates import Covariate as Covariate
    from spatial_epi.experiment.domain import Domain as Domain
    from spatial_epi.experiment.engine import Engine as Engine
    from spatial_epi.experiment.events import Intervention as Intervention
    from spatial_epi.experiment.events import Seeding as Seeding
    from spatial_epi.experiment.experiment import Experiment as Experiment
    from spatial_epi.experiment.initial import InitialState as InitialState
    from spatial_epi.experiment.mesh_domain import MeshDomain as MeshDomain
    from spatial_epi.experiment.network_domain import NetworkDomain as NetworkDomain
    from spatial_epi.experiment.observation_model import Ascertainment as Ascertainment
    from spatial_epi.experiment.observation_model import ObservationModel as ObservationModel
    from spatial_epi.experiment.observations import Observations as Observations
    from spatial_epi.experiment.observations import Preprocessing as Preprocessing
    from spatial_epi.experiment.parameters import Parameter as Parameter
    from spatial_epi.experiment.simulated import simulate_observations as simulate_observations
    from spatial_epi.experiment.travel import Travel as Travel
    from spatial_epi.geometry import Mesh as Mesh
    from spatial_epi.geometry import Regions as Regions
    from spatial_epi.geometry import mesh_regions as mesh_regions
    from spatial_epi.geometry import read_boundaries as read_boundaries
    from spatial_epi.geometry import read_mesh as read_mesh
    from spatial_epi.geometry import read_raster as read_raster
    from spatial_epi.geometry import transfer as transfer
    from spatial_epi.geometry import write_mesh as write_mesh
    from spatial_epi.inference.bridges.client import RemoteProblem as RemoteProblem
    from spatial_epi.inference.bridges.server import serve as serve
    from spatial_epi.inference.correlation import Matern as Matern
    from spatial_epi.inference.correlation import exponential_process as exponential_process
    from spatial_epi.inference.distributions import LogitNormal as LogitNormal
    from spatial_epi.inference.distributions import LogNormal as LogNormal
    from spatial_epi.inference.distributions import Normal as Normal
    from spatial_epi.inference.distributions import Uniform as Uniform
    from spatial_epi.inference.hippylib_loading import hippylib_model as hippylib_model
    from spatial_epi.inference.likelihood import Stream as Stream
    from spatial_epi.inference.noise import Gaussian as Gaussian
    from spatial_epi.inference.noise import LogGaussian as LogGaussian
    from spatial_epi.inference.noise import NegativeBinomial as NegativeBinomial
    from spatial_epi.inference.noise import Poisson as Poisson
    from spatial_epi.inference.noise import RootGaussian as RootGaussian
    from spatial_epi.inference.posterior import Posterior as Posterior
    from spatial_epi.inference.priors import Prior as Prior
    from spatial_epi.inference.problem import Problem as Problem
    from spatial_epi.inference.runner import sample as sample
    from spatial_epi.inference.samplers.library import built_in_sampler as built_in_sampler
    from spatial_epi.inference.saving import load_problem as load_problem
    from spatial_epi.inference.saving import save_problem as save_problem
    from spatial_epi.inference.taylor import taylor_test as taylor_test
    from spatial_epi.methods.forecast.assumptions import Assumptions as Assumptions
    from spatial_epi.methods.forecast.forecaster import Forecaster as Forecaster
    from spatial_epi.methods.forecast.metapopulation import Ground as Ground
    from spatial_epi.methods.forecast.method import DefaultForecast as DefaultForecast
    from spatial_epi.methods.identification.identification import identify_equations as identify_equations
    from spatial_epi.methods.incubation.forecasts import WaveForecast as WaveForecast
    from spatial_epi.methods.incubation.forecasts import forecast_waves as forecast_waves
    from spatial_epi.methods.incubation.model import WaveModel as WaveModel
    from spatial_epi.methods.invasion.arrival import arrival_risk as arrival_risk
    from spatial_epi.methods.invasion.forecasts import InvasionForecast as InvasionForecast
    from spatial_epi.methods.inversion.inversion import invert as invert
    from spatial_epi.methods.inversion.penalty import Penalty as Penalty
    from spatial_epi.methods.inversion.penalty import Unknown as Unknown
    from spatial_epi.methods.inversion.search import Spread as Spread
    from spatial_epi.methods.neural.training import train_networks as train_networks
    from spatial_epi.methods.opal.numerical_error import check_numerics as check_numerics
    from spatial_epi.methods.opal.selection import select_model as select_model
    from spatial_epi.methods.opal.validation import validate as validate
    from spatial_epi.methods.scenarios.plans import Plan as Plan
    from spatial_epi.methods.scenarios.projection import project_scenarios as project_scenarios
    from spatial_epi.methods.sensitivity.screening import analyse_sensitivity as analyse_sensitivity
    from spatial_epi.models.declaration import Flow as Flow
    from spatial_epi.models.declaration import Model as Model
    from spatial_epi.models.groups import Groups as Groups
    from spatial_epi.models.groups import with_groups as with_groups
    from spatial_epi.models.incubation import Incubation as Incubation
    from spatial_epi.models.library import built_in_model as built_in_model
    from spatial_epi.models.variation import Every as Every
    from spatial_epi.models.variation import PiecewiseLinear as PiecewiseLinear
    from spatial_epi.models.variation import Polynomial as Polynomial
    from spatial_epi.models.variation import Steps as Steps
    from spatial_epi.models.variation import Variation as Variation
    from spatial_epi.models.variation import Window as Window
    from spatial_epi.prediction.baseline import BaselineForecast as BaselineForecast
    from spatial_epi.prediction.checks import check_prediction as check_prediction
    from spatial_epi.prediction.forecasting import ForecastMethod as ForecastMethod
    from spatial_epi.prediction.forecasting import ModelForecast as ModelForecast
    from spatial_epi.prediction.forecasting import weekly_prediction as weekly_prediction
    from spatial_epi.prediction.hubs.submission import Hub as Hub
    from spatial_epi.prediction.nowcast import nowcast as nowcast
    from spatial_epi.prediction.prediction import Prediction as Prediction
    from spatial_epi.prediction.predictive import predict as predict
    from spatial_epi.prediction.predictive import predict_prior as predict_prior
    from spatial_epi.prediction.scoring import mean_scores as mean_scores
    from spatial_epi.report.folder import read_summary as read_summary
    from spatial_epi.report.maps import field_map as field_map
    from spatial_epi.report.maps import region_map as region_map
    from spatial_epi.report.results import write_report as write_report
    from spatial_epi.study.backtesting import backtest as backtest
    from spatial_epi.study.pipeline import calibration_problem as calibration_problem
    from spatial_epi.study.pipeline import run as run

__version__ = "0.2.0"

_PUBLIC = {
    "data": ("Counts", "align", "read_counts", "read_values", "repair"),
    "data.mobility": ("read_mobility",),
    "data.truncation": ("with_delay", "with_editions"),
    "engines.compiled.engine": ("CompiledEngine",),
    "engines.fem.engine": ("FemEngine",),
    "engines.forward": ("SEED",),
    "engines.network": ("commuting_network",),
    "engines.paraview": ("write_fields",),
    "engines.simulation": ("Simulation",),
    "engines.space": ("Space",),
    "engines.stochastic": ("StochasticEngine",),
    "engines.travel": ("Trips",),
    "errors": ("InputError",),
    "experiment.calibration": ("Fit", "calibrate"),
    "experiment.covariates": ("Covariate",),
    "experiment.domain": ("Domain",),
    "experiment.engine": ("Engine",),
    "experiment.events": ("Intervention", "Seeding"),
    "experiment.experiment": ("Experiment",),
    "experiment.initial": ("InitialState",),
    "experiment.mesh_domain": ("MeshDomain",),
    "experiment.network_domain": ("NetworkDomain",),
    "experiment.observation_model": ("Ascertainment", "ObservationModel"),
    "experiment.observations": ("Observations", "Preprocessing"),
    "experiment.parameters": ("Parameter",),
    "experiment.simulated": ("simulate_observations",),
    "experiment.travel": ("Travel",),
    "geometry": (
        "Mesh",
        "Regions",
        "mesh_regions",
        "read_boundaries",
        "read_mesh",
        "read_raster",
        "transfer",
        "write_mesh",
    ),
    "inference.correlation": ("Matern", "exponential_process"),
    "inference.distributions": ("LogitNormal", "LogNormal", "Normal", "Uniform"),
    "inference.bridges.client": ("RemoteProblem",),
    "inference.bridges.server": ("serve",),
    "inference.hippylib_loading": ("hippylib_model",),
    "inference.likelihood": ("Stream",),
    "inference.noise": ("Gaussian", "LogGaussian", "NegativeBinomial", "Poisson", "RootGaussian"),
    "inference.posterior": ("Posterior",),
    "inference.priors": ("Prior",),
    "inference.problem": ("Problem",),
    "inference.runner": ("sample",),
    "inference.samplers.library": ("built_in_sampler",),
    "inference.saving": ("load_problem", "save_problem"),
    "inference.taylor": ("taylor_test",),
    "methods.forecast.assumptions": ("Assumptions",),
    "methods.forecast.forecaster": ("Forecaster",),
    "methods.forecast.metapopulation": ("Ground",),
    "methods.forecast.method": ("DefaultForecast",),
    "prediction.hubs.submission": ("Hub",),
    "methods.identification.identification": ("identify_equations",),
    "methods.incubation.forecasts": ("WaveForecast", "forecast_waves"),
    "methods.incubation.model": ("WaveModel",),
    "methods.invasion.arrival": ("arrival_risk",),
    "methods.invasion.forecasts": ("InvasionForecast",),
    "methods.inversion.inversion": ("invert",),
    "methods.inversion.penalty": ("Penalty", "Unknown"),
    "methods.inversion.search": ("Spread",),
    "methods.neural.training": ("train_networks",),
    "methods.opal.numerical_error": ("check_numerics",),
    "methods.opal.selection": ("select_model",),
    "methods.opal.validation": ("validate",),
    "methods.scenarios.plans": ("Plan",),
    "methods.scenarios.projection": ("project_scenarios",),
    "methods.sensitivity.screening": ("analyse_sensitivity",),
    "models.declaration": ("Flow", "Model"),
    "models.groups": ("Groups", "with_groups"),
    "models.incubation": ("Incubation",),
    "models.library": ("built_in_model",),
    "models.variation": ("Every", "PiecewiseLinear", "Polynomial", "Steps", "Variation", "Window"),
    "prediction.baseline": ("BaselineForecast",),
    "prediction.checks": ("check_prediction",),
    "prediction.forecasting": ("ForecastMethod", "ModelForecast", "weekly_prediction"),
    "prediction.nowcast": ("nowcast",),
    "prediction.prediction": ("Prediction",),
    "prediction.predictive": ("predict", "predict_prior"),
    "prediction.scoring": ("mean_scores",),
    "report.folder": ("read_summary",),
    "report.maps": ("field_map", "region_map"),
    "report.results": ("write_report",),
    "study.backtesting": ("backtest",),
    "study.pipeline": ("calibration_problem", "run"),
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
