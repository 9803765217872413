"""Speed, memory and long accuracy runs. docs/results.md holds their figures."""

import os

# Before numpy is imported: every figure is for one thread.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
