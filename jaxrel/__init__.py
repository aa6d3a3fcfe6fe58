"""A differentiable reliability engine for repairable equipment: from a failure log to a maintenance decision."""

import os
import sys

import lazy_loader

__version__ = "0.1.0"

# Fits in float32 are off by 1e-3, so float64 is on unless the user has chosen.
if "JAX_ENABLE_X64" not in os.environ:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"

# XLA runs a CPU loop as one kernel only if its body is tiny, and takes a higher limit from nowhere but this variable.
if "xla_backend_extra_options" not in os.environ.get("XLA_FLAGS", ""):
    _ONE_KERNEL_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=65536"
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {_ONE_KERNEL_LOOPS}".strip()

# Each name of `__init__.pyi` is imported on first use, so that nobody waits for a part that they do not need.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
