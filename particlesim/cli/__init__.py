"""Arguments in, messages out."""

import os
import sys

import particlesim

# Here, since the commands' modules cannot be imported while a user's file hides `analytic`.
try:
    vars(particlesim)["_require_own_analytic"]()
except ImportError as error:
    print(f"Error: {error}", file=sys.stderr)
    sys.exit(2)

# Decoding multiplies thousands of small matrices, and on a busy machine BLAS's threads spend
# minutes waiting for each other. The limit must be set before NumPy loads.
if sys.argv[1:2] == ["decode"]:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
