import functools
import gc
import os
import time
from importlib.metadata import version
from pathlib import Path

import equinox as eqx
import jax
import pytest

import jaxrel
from jaxrel.base.stack import with_room

# Most of the suite's time is compilation. These flags and the hook below halve it.
FLAGS = "--xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1"
FLAGS += " --xla_llvm_disable_expensive_passes=true"
FLAGS += " --xla_disable_hlo_passes=cpu-parallel-task-assigner"  # each core has its own worker
if version("jaxlib").startswith("0.10."):
    FLAGS += " --xla_cpu_use_fusion_emitters=false"
if "optimization_level" not in os.environ.setdefault("XLA_FLAGS", ""):
    os.environ["XLA_FLAGS"] += f" {FLAGS}"
jax.config.update("jax_traceback_in_locations_limit", 0)
# Tracing makes millions of objects that live on, and each collection would walk them all.
gc.set_threshold(200_000, 50, 1000)

SHARED = Path(__file__).resolve().parents[2] / "shared"
MAPS = Path("/proc/self/maps")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    jax.config.update("jax_disable_most_optimizations", item.get_closest_marker("heavy") is None)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_call(item):
    item.runtest = functools.partial(with_room, item.runtest)


def pytest_sessionfinish():
    gc.freeze()  # or pytest's last collections walk every traced program, several times


@pytest.fixture(autouse=True)
def room_for_programs():
    """Each compiled program maps some memory, and Linux allows a process about 65,000 maps."""
    start = time.monotonic()
    yield
    if time.monotonic() - start > 1 and MAPS.exists() and MAPS.read_bytes().count(b"\n") > 48_000:
        eqx.clear_caches()
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the project. Without it, the tests that need it skip."""
    if not SHARED.is_dir():
        pytest.skip("the public data sets are not in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def public(shared):
    """Read a public data set by name."""
    return lambda name, **options: jaxrel.read_events(shared / "data" / f"{name}.csv", **options)


@pytest.fixture(scope="session")
def pump():
    return jaxrel.read_events("example:pump", unit="years")


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file. Its name gives no hint of its format."""

    def from_content(content, **options):
        path = tmp_path / "log"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return jaxrel.read_events(path, **options)

    return from_content
