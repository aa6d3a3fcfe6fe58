"""A differentiable reliability engine for repairable equipment: from a failure log to a maintenance decision."""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Fits in float32 are off by 1e-3, so float64 is on unless the user has chosen.
if "JAX_ENABLE_X64" not in os.environ:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"

if TYPE_CHECKING:
    from jaxrel._api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    """Load the library on first use, so that `jaxrel --help` does not wait for JAX."""
    if not name.startswith("_") or name == "__all__":
        if name in ("cli", "base", "numerics", "data", "models", "inference", "policies", "diagnostics", "report"):
            return importlib.import_module(f"jaxrel.{name}")
        api = importlib.import_module("jaxrel._api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'jaxrel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
