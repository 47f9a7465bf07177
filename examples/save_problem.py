"""Write a study's calibration problem to a file, for use where DOLFINx is not installed.

python examples/save_problem.py texas texas.npz --data-dir DIR
"""

import argparse

import numpy as np

from spatial_epi.errors import InputError
from spatial_epi.inference.saving import save_problem
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study
from spatial_epi.study.loading import parse_setting

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("study", help="a study file, or the name of a built-in study")
parser.add_argument("file", help="the .npz file to write")
parser.add_argument("--data-dir", help="the folder that holds the study's data")
parser.add_argument(
    "--set", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="change a key of the study"
)
arguments = parser.parse_args()
try:
    context = Context(open_study(arguments.study, arguments.data_dir, dict(map(parse_setting, arguments.set))))
    experiment, until = context.experiment, context.study.calibration and context.study.calibration.until
    save_problem(experiment.problem(np.datetime64(until) if until else experiment.last_day()), arguments.file)
except InputError as error:
    parser.exit(2, f"error: {error}\n")
