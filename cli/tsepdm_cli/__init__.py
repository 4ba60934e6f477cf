"""The `tsepdm` command. It parses and prints; the work is done by the other three packages."""

import os

# Our matrices are tiny, and the threads of NumPy's BLAS would only spin on the cores that the simulations need.
# It reads this as it is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tsepdm_cli.program import main

__all__ = ["main"]
