"""Finding a model's equations from the history of its compartments, after Wang et al. (2020)."""

from spatial_epi.experiment.history import History
from spatial_epi.methods.identification.equations import Equations
from spatial_epi.methods.identification.refinement import Refinement, refine, refine_in_space
from spatial_epi.methods.identification.variational import Identification, identify

__all__ = ["Equations", "History", "Identification", "Refinement", "identify", "refine", "refine_in_space"]
