# For macOS, Linux on ARM, and a cluster's own MPI. From the top of the checkout:
#   conda env create --file docker/environment.yml && conda activate spatial-epi && pip install --no-deps .
# --no-deps keeps pip from putting its own DOLFINx, MPI and Gmsh beside these.
name: spatial-epi
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - c-compiler
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpi4py
  - mpich # for the site's library: mpich=*=external_*, or openmpi=*=external_*, with its module loaded
  - python-gmsh>=4.12.2
  - arviz-stats>=1.0
  - cffi
  - charset-normalizer
  - geopandas>=1.0
  - h5netcdf
  - h5py
  - holidays
  - jinja2
  - lightgbm>=4.4
  - matplotlib-base>=3.10.7
  - meshio
  - numpy
  - pandas>=2.2.2
  - pooch
  - pyarrow
  - pydantic>=2.10
  - pyogrio>=0.11
  - pyproj
  - python-calamine>=0.4
  - python-dateutil
  - rasterio>=1.4
  - rich
  - salib>=1.5.1
  - scipy
  - shapely>=2.1
  - sympy
  - threadpoolctl
  - tomli-w
  - xarray>=2025.8
  - pip
  - pip:
      - epiweeks
