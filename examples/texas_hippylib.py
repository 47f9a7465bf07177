"""The Texas calibration by hIPPYlib's pCN, as Jha, Cao and Oden (2020) ran it. Any other saved problem serves too.

scripts/setup-hippylib
.venv/bin/python examples/save_problem.py texas texas.npz --data-dir DIR
.venv-hippylib/bin/python examples/texas_hippylib.py texas.npz chain.csv
"""

import argparse
import sys
from contextlib import redirect_stdout

import hippylib
import numpy as np

import spatial_epi as se


class Tracer(list):
    """Keeps the chain's point at every step, whether or not it moved."""

    def append(self, current, _):
        super().append(current.m.get_local())


def calibrate(arguments):
    problem = se.load_problem(arguments.problem)
    model = se.hippylib_model(problem)
    kernel = hippylib.pCNKernel(model)
    kernel.parameters["s"] = arguments.step_size
    chain, tracer = hippylib.MCMC(kernel), Tracer()
    chain.parameters.update(number_of_samples=arguments.draws, burn_in=arguments.warmup, print_progress=10)
    np.random.seed(0)  # noqa: NPY002 (hIPPYlib's chains use the global generator)
    with redirect_stdout(sys.stderr):
        accepted = chain.run(model.prior.mean, tracer=tracer)

    draws = {name: values for name, values in problem.prior.values(np.array(tracer)).items() if values.ndim == 1}
    np.savetxt(arguments.chain, np.transpose([*draws.values()]), delimiter=",", header=",".join(draws), comments="")
    print(f"{accepted / arguments.draws:.0%} of proposals were accepted; {problem.solves['failed']} solves failed.")
    print(f"{'parameter':<12}{'2.5%':>12}{'median':>12}{'97.5%':>12}")
    for name, values in draws.items():
        print(f"{name:<12}" + "".join(f"{value:>12.4g}" for value in np.quantile(values, [0.025, 0.5, 0.975])))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem", help="a file that save_problem.py wrote")
    parser.add_argument("chain", help="the CSV file to write: a column for each constant, and a row for each draw")
    parser.add_argument("--draws", type=int, default=20_000)
    parser.add_argument("--warmup", type=int, default=2_000)
    parser.add_argument("--step-size", type=float, default=0.1)
    arguments = parser.parse_args()
    if min(arguments.draws, arguments.warmup) < 10 or not 0 < arguments.step_size <= 1:
        parser.error("give at least 10 draws, a warmup of at least 10, and a step size above 0 and at most 1")
    try:
        calibrate(arguments)
    except (se.InputError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
