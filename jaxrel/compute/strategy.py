"""How to lay work out for its device. Every such choice reads the one `Strategy` in force."""

from collections.abc import Hashable
from contextlib import AbstractContextManager
from typing import NamedTuple

import jax
from jaxtyping import PyTree

_CACHE_NUMBERS = 2**16
_ASSUMED_DEVICE_BYTES = 2**32
# A block's largest array is one of many that are alive at once, with their derivatives.
_LIVE_ARRAYS = 64


class Strategy(NamedTuple):
    vectorise: bool  # whether lanes are free, so that even uneven loops run side by side
    block_numbers: int  # in the largest array of one block of a batch
    one_kernel_loops: bool = False  # whether `scan_in_one_kernel` takes effect

    def chunk_limit(self, on_cpu: int, numbers_each: int) -> int:
        """The most elements for one call: few enough to share among cores, or a device's fill."""
        return max(self.block_numbers // numbers_each, on_cpu) if self.vectorise else on_cpu


CPU = Strategy(vectorise=False, block_numbers=_CACHE_NUMBERS)
# A user context is part of `jit`'s key, so a program traced under one strategy serves no other.
_in_force = jax.make_user_context(default_value=None)


def accelerator(memory_bytes: int) -> Strategy:
    return Strategy(vectorise=True, block_numbers=memory_bytes // (8 * _LIVE_ARRAYS))


def using(strategy: Strategy | None) -> AbstractContextManager[None]:
    return _in_force(strategy)


def strategy_for(data: PyTree = None) -> Strategy:
    """The strategy in force; or else that of the data's device, or of the default device."""
    if _in_force.value is not None:
        return _in_force.value
    device = _device_of(data)
    if device.platform == "cpu":
        return CPU
    return accelerator((device.memory_stats() or {}).get("bytes_limit", _ASSUMED_DEVICE_BYTES))


def _device_of(data: PyTree) -> jax.Device:
    for leaf in jax.tree.leaves(data):
        if isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer) and leaf.committed:
            return next(iter(leaf.sharding.addressable_devices))
    default = jax.default_device.value
    return default if isinstance(default, jax.Device) else jax.local_devices(backend=default)[0]


def jax_settings() -> Hashable:
    """JAX's settings in force on this thread."""
    return tuple(jax.config.values.values()), jax.sharding.get_abstract_mesh()
