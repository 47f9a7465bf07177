"""The samplers, by name."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.samplers.adaptive import Adaptive
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.inference.samplers.dram import DRAM
from spatial_epi.inference.samplers.gaussian import LaplaceDraws
from spatial_epi.inference.samplers.hippylib_pcn import HippylibPCN
from spatial_epi.inference.samplers.hmc import HMC
from spatial_epi.inference.samplers.pcn import GPCN, PCN
from spatial_epi.inference.samplers.psvgd import ProjectedSVGD
from spatial_epi.inference.samplers.smc import SMC
from spatial_epi.inference.samplers.svgd import SVGD
from spatial_epi.inference.samplers.two_level import TwoLevel

SAMPLERS: dict[str, type[Sampler]] = {
    sampler.name: sampler
    for sampler in (
        Adaptive,
        PCN,
        GPCN,
        HMC,
        LaplaceDraws,
        SVGD,
        ProjectedSVGD,
        SMC,
        DRAM,
        TwoLevel,
        HippylibPCN,
    )
}


def built_in_sampler(name: str, **settings: Any) -> Sampler:
    """A sampler, named and set as in a study file: `built_in_sampler("adaptive", chains=32)`."""
    if name not in SAMPLERS:
        raise InputError(f"There is no sampler {name!r}. {suggest(name, SAMPLERS)}")
    known = [field.name for field in fields(SAMPLERS[name])]
    for setting in settings:
        if setting not in known:
            raise InputError(f"The sampler {name!r} has no setting {setting!r}. {suggest(setting, known)}")
    return SAMPLERS[name](**settings)
