"""The samplers, by name."""

from __future__ import annotations

from spatial_epi.inference.samplers.adaptive import Adaptive
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.inference.samplers.dram import DRAM
from spatial_epi.inference.samplers.gaussian import LaplaceDraws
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
        LaplaceDraws,
        SVGD,
        ProjectedSVGD,
        SMC,
        DRAM,
        TwoLevel,
    )
}
