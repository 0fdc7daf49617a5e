# For `--software-deployment-method conda`: the libraries of pyproject.toml that jobs need.
# frgcore.post-deploy.sh adds the installed frgcore itself.
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - ase>=3.23
  - contourpy>=1.2.1
  - h5netcdf>=1.3
  - h5py>=3.11
  - matplotlib-base>=3.9
  - mpi4py>=4.1
  - mpich>=4.2.3
  - numba>=0.60,<0.69
  - numpy>=2.0.1
  - psutil>=6.0
  - pydantic>=2.11
  - pyyaml>=6
  - scipy>=1.13
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2024.9
