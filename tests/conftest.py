from pathlib import Path

import pytest

import jaxrel

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the project. It is not part of the project, so tests that need it may skip."""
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
