"""Run by test_hippylib.py on hIPPYlib's interpreter: PROBLEM with a field, SMALL problem, and a file for RESULTS."""

import sys

import hippylib
import numpy as np

from spatial_epi import hippylib_model
from spatial_epi.inference.hippylib_bridge import as_vector
from spatial_epi.inference.saving import load_problem


class Points(list):
    def append(self, current, _):
        super().append(current.m.get_local())


def verified_and_optimised(model):
    found = {}
    point = as_vector(0.3 * np.random.default_rng(0).standard_normal(model.prior.mean.size()))
    found["steps"], found["gradient_errors"], found["hessian_errors"] = hippylib.modelVerify(
        model, point, verbose=False, eps=1e-3 / 2.0 ** np.arange(5)
    )

    settings = hippylib.ReducedSpaceNewtonCG_ParameterList()
    settings["print_level"], settings["max_iter"] = -1, 50
    solver = hippylib.ReducedSpaceNewtonCG(model, settings)
    x = solver.solve([None, model.prior.mean.copy(), None])
    found["converged"], found["mode"], found["cost"] = (
        solver.converged,
        x[hippylib.PARAMETER].get_local(),
        solver.final_cost,
    )
    return found, x


def main():
    np.random.seed(0)  # noqa: NPY002 (hIPPYlib's chains use the global generator)
    model, small = hippylib_model(load_problem(sys.argv[1])), load_problem(sys.argv[2])
    found, x = verified_and_optimised(model)

    model.setPointForHessianEvaluations(x, gauss_newton_approx=True)
    probes = hippylib.MultiVector(x[hippylib.PARAMETER], 30)
    hippylib.parRandom.normal(1.0, probes)
    hessian = hippylib.ReducedHessian(model, misfit_only=True)
    found["eigenvalues"], vectors = hippylib.doublePassG(hessian, model.prior.R, model.prior.Rsolver, probes, 20)
    posterior = hippylib.GaussianLRPosterior(model.prior, found["eigenvalues"], vectors)
    posterior.mean = x[hippylib.PARAMETER]
    hippylib.parRandom.normal(1.0, noise := model.prior.mean.copy())
    posterior.sample(noise, point := noise.copy())
    found["noise"], found["laplace_draw"] = noise.get_local(), point.get_local()

    kernel = hippylib.pCNKernel(hippylib_model(small))
    kernel.parameters["s"] = 0.5
    chain = hippylib.MCMC(kernel)
    chain.parameters.update(number_of_samples=4000, burn_in=200, print_level=0)
    found["acceptance"] = chain.run(as_vector(np.zeros(small.size)), tracer=(points := Points())) / 4000
    np.savez(sys.argv[3], chain=points, dolfinx="dolfinx" in sys.modules, **found)


if __name__ == "__main__":
    main()
