"""Write a study's calibration problem to a file, for use where DOLFINx is not installed.

python examples/save_problem.py texas texas.npz --data-dir DIR
"""

import argparse
import tomllib

import spatial_epi as se


def setting(text: str) -> tuple[str, object]:
    key, _, value = text.partition("=")
    return key, tomllib.loads(f"value = {value}")["value"]


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("study", help="a study file, or the name of a built-in study")
parser.add_argument("file", help="the .npz file to write")
parser.add_argument("--data-dir", help="the folder that holds the study's data")
parser.add_argument("--set", nargs="+", type=setting, default=[], metavar="KEY=VALUE", help="change a key, as in TOML")
arguments = parser.parse_args()
try:
    problem = se.calibration_problem(arguments.study, data_dir=arguments.data_dir, overrides=dict(arguments.set))
    se.save_problem(problem, arguments.file)
except se.InputError as error:
    parser.exit(2, f"error: {error}\n")
