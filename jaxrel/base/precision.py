"""Turning on float64 without importing JAX or setting a variable that child processes inherit."""

import importlib.util
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType


def prefer_float64() -> None:
    """Turn on float64, now or once JAX is imported, unless the user has chosen.

    Fits in float32 are off by 1e-3.
    """
    if "jax" in sys.modules:
        _turn_on(sys.modules["jax"])
    else:
        sys.meta_path.insert(0, _AwaitingJax())


def _turn_on(jax: ModuleType) -> None:
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)


class _AwaitingJax:
    """An import hook that acts once JAX has been imported, and then removes itself."""

    _searching = False

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "jax" or self._searching:
            return None
        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is None or spec.loader is None:
            return spec
        execute = spec.loader.exec_module

        def execute_and_configure(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == name and self in sys.meta_path:
                sys.meta_path.remove(self)
                _turn_on(module)

        spec.loader.exec_module = execute_and_configure  # type: ignore[method-assign]
        return spec
