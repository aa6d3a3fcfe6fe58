"""A differentiable reliability engine: from a failure log to a maintenance decision."""

import lazy_loader

from jaxrel.base.precision import prefer_float64 as _prefer_float64

__version__ = "0.1.0"

_prefer_float64()

# Each name of `__init__.pyi` is imported on first use, so nobody waits for a part they do not need.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
