"""Run by test_hippylib.py on hIPPYlib's interpreter: a PROBLEM on the fem engine, and a file for RESULTS."""

import gc
import sys

import hippylib
import numpy as np

import spatial_epi as se
from tests.inference.hippylib_run import verified_and_optimised

model = se.hippylib_model(se.load_problem(sys.argv[1]))
found, _ = verified_and_optimised(model)
url = model.misfit.problem.url
point = [None, model.prior.mean, None]
by_url = se.hippylib_model(url)
by_url.solveFwd(state := by_url.generate_vector(hippylib.STATE), point)
found["cost_by_url"] = by_url.cost([state, *point[1:]])[2]

del model, _
gc.collect()
try:
    by_url.cost([state, *point[1:]])
except se.InputError as error:
    found["after_the_model"] = str(error)
np.savez(sys.argv[2], dolfinx="dolfinx" in sys.modules, **found)
