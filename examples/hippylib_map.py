"""Find a saved problem's MAP estimate by hIPPYlib's inexact Newton-CG. Run it in hIPPYlib's interpreter.

env PATH=/usr/bin:/bin .venv-hippylib/bin/python examples/hippylib_map.py texas.npz
"""

import argparse

import hippylib

import spatial_epi as se

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("file", help="a problem that save_problem.py wrote")
problem = se.load_problem(parser.parse_args().file)
model = se.hippylib_model(problem)

settings = hippylib.ReducedSpaceNewtonCG_ParameterList()
settings["max_iter"] = settings["GN_iter"] = 100  # Gauss-Newton throughout, since that Hessian is exact
solver = hippylib.ReducedSpaceNewtonCG(model, settings)
solution = solver.solve([None, model.prior.mean.copy(), None])
if not solver.converged:
    raise SystemExit(solver.termination_reasons[solver.reason])

point = solution[hippylib.PARAMETER].get_local()
for name, values in problem.values(point[None]).items():
    print(name, values[0])
