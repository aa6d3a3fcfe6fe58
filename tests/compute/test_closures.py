"""A sweep traces its function again unless nothing that the function can read has changed."""

import functools
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as jr
from jaxrel.compute.closures import snapshot
from jaxrel.compute.tracing import traced_once

FACTOR = 2.0
settings = types.ModuleType("settings")


def swept(function):
    return jr.sweep(function, x=[1.0]).values.item()


def by_global(x):
    return FACTOR * x


def test_an_unchanged_function_is_traced_once():
    model = jr.PowerLaw(2.0, np.array(3.0))

    def make():
        return lambda x: jnp.sin(jr.optimize(jr.PeriodicReplacement(x, 4.0), model).cost)

    first, second = (traced_once(make(), {"x": np.ones(())}) for _ in range(2))
    assert first is second
    with jax.enable_x64(False), pytest.warns(jr.JaxrelWarning, match="float32"):
        assert traced_once(make(), {"x": np.ones(())}) is not first


def test_a_changed_global_is_seen_through_a_helper_and_a_transformation(monkeypatch):
    functions = [by_global, lambda x: by_global(x), lambda x: jax.grad(by_global)(x)]
    assert [swept(function) for function in functions] == [2, 2, 2]
    monkeypatch.setitem(globals(), "FACTOR", 3.0)
    assert [swept(function) for function in functions] == [3, 3, 3]


def test_whatever_is_changed_in_place_is_seen():
    array, items, table, holder = np.ones(3), [1.0], {"a": [1.0]}, types.SimpleNamespace(a=1.0)
    model = jr.Constant(np.array(1.0))
    settings.factor = 1.0

    def with_default(x, factors=items):
        return factors[0] * x

    def with_attribute(x):
        return with_attribute.factor * x

    def tagged():
        pass

    with_attribute.factor = tagged.factor = 1.0
    functions = [
        lambda x: array[0] * x,
        lambda x: items[0] * x,
        lambda x: sum(each * x for each in table["a"]),
        lambda x: holder.a * x,
        lambda x: settings.factor * x,
        lambda x: model.cumulative(x),
        lambda x: tagged.factor * x,
        functools.partial(lambda held, x: held[0] * x, items),
        with_default,
        with_attribute,
    ]
    assert {swept(function) for function in functions} == {1.0}
    array[0] = items[0] = table["a"][0] = holder.a = settings.factor = model.rate[()] = 5.0
    with_attribute.factor = tagged.factor = 5.0
    assert {swept(function) for function in functions} == {5.0}


def test_an_equal_array_is_not_answered_from_one_that_has_since_changed():
    def scaled_by(array):
        return lambda x: jnp.sum(array * x)

    first = np.ones(3)
    assert swept(scaled_by(first)) == 3
    first[:] = 7
    assert swept(scaled_by(np.ones(3))) == 3


def test_a_file_is_read_again(tmp_path):
    path = str(tmp_path / "model.json")

    def expected_by(x):
        return jr.load(path).cumulative(x)

    for rate in (1.0, 2.0):
        jr.save(jr.Constant(rate), path)
        assert swept(expected_by) == rate


def imports_its_own(x):
    import random

    return random.random() * x


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.random.normal() * x,
        lambda x: float(open("factor").read()) * x,  # noqa: SIM115
        lambda x: jnp.load("factor.npy") * x,
        lambda x: len(jr.read_events("log.csv").time) * x,
        lambda x: getattr(np, "pi") * x,  # noqa: B009
        imports_its_own,
    ],
)
def test_what_is_not_understood_is_never_remembered(function):
    assert snapshot(function) is None
