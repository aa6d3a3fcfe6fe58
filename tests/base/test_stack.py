import pytest

from jaxrel.base.stack import with_room

resource = pytest.importorskip("resource")


def test_deep_calls_fault_in_no_new_memory():
    def descend(depth):
        return descend(depth - 1) + 1 if depth else 0

    def page_faults():
        before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        assert all(descend(600) == 600 for _ in range(500))
        return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

    assert with_room(page_faults) < 500  # fewer than one a descent; without room, some ten
