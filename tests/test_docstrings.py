"""Every public name has an example, and each example runs."""

import doctest
import math

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import pytest

import jaxrel as jr


@pytest.mark.parametrize("name", jr.__all__)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {"jr": jr, "jax": jax, "jnp": jnp, "math": math, "__name__": "example"}
    example = doctest.DocTestParser().get_doctest(
        getattr(jr, name).__doc__, names, name, None, None
    )
    report = []
    failed, tried = doctest.DocTestRunner().run(example, out=report.append)
    plt.close("all")
    assert tried and not failed, "".join(report)
