"""Arguments in, messages out."""

import sys

import particlesim

# Here, since the commands' modules cannot be imported while a user's file hides `analytic`.
try:
    vars(particlesim)["_require_own_analytic"]()
except ImportError as error:
    print(f"Error: {error}", file=sys.stderr)
    sys.exit(2)
