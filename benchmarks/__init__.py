"""Seeded, self-contained benchmarks. `make bench-NAME` runs the module NAME."""

import os

# Every method gets one core. This must be set before NumPy loads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
