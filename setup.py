"""Adds the two folders of data to the packages. A checkout has links to them, which Git may not make on Windows."""

from setuptools import find_packages, setup

DATA = {f"spatial_epi.study.examples.{name}": name for name in ("meshes", "shapefiles")}

setup(packages=[*find_packages(include=["spatial_epi*"]), *DATA], package_dir=DATA)
