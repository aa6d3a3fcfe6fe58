"""No silent wrong answer: random fits, posteriors, policies and plans against brute force.

Only `fits`, `field_fits`, `decisions`, `advice`, `optima`, `run` and parts of `pairs` import
jaxrel. The other modules are the reference, in NumPy and SciPy.
"""

import os

# The reference's matrices are so small that further threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
