import signal
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest

import jaxrel as jr

REPAIRS, REPLACEMENTS = np.linspace(1, 3, 7), np.linspace(10, 20, 11)


def best(a, b):
    return jr.optimize(jr.PeriodicReplacement(a, b), jr.PowerLaw(2.0, 1.0))


@pytest.fixture(scope="module")
def grid():
    return jr.sweep(best, a=REPAIRS, b=REPLACEMENTS)


def test_a_grid_of_optima_equals_the_closed_form(grid):
    np.testing.assert_allclose(
        grid.values.decision["interval"], np.sqrt(REPLACEMENTS / REPAIRS[:, None]), rtol=1e-10
    )
    np.testing.assert_allclose(
        grid.values.cost, 2 * np.sqrt(REPLACEMENTS * REPAIRS[:, None]), rtol=1e-12
    )


def test_the_frame_and_parquet_have_a_row_a_scenario(grid, tmp_path):
    grid.to_parquet(tmp_path / "grid.parquet")
    frame = pl.read_parquet(tmp_path / "grid.parquet")
    assert frame.equals(grid.to_frame()) and frame.height == 77
    np.testing.assert_allclose(frame["interval"], np.sqrt(frame["b"] / frame["a"]))


@pytest.fixture
def compilations(caplog):
    """Chunks run on other threads, which `with jax.log_compiles()` would not reach."""
    jax.config.update("jax_log_compiles", True)
    yield lambda: caplog.text.count("Compiling jit(_chunk)")
    jax.config.update("jax_log_compiles", False)


def test_a_second_sweep_compiles_nothing_and_keeps_each_status(grid, compilations):
    with pytest.warns(jr.JaxrelWarning, match="11 of 77"):
        again = jr.sweep(lambda a, b: best(a, b), a=np.append(REPAIRS[:-1], np.nan), b=REPLACEMENTS)
    assert compilations() == 0
    assert again.ok[:-1].all() and not again.ok[-1].any()
    np.testing.assert_array_equal(again.values.cost[:-1], grid.values.cost[:-1])


def test_chunks_that_start_together_compile_once(compilations):
    waves = jr.sweep(lambda x: jnp.sin(x) + jnp.cos(3 * x), x=np.arange(40.0), chunk_size=5)
    assert compilations() == 1
    np.testing.assert_allclose(
        waves.values, np.sin(np.arange(40)) + np.cos(3 * np.arange(40)), atol=1e-14
    )


def test_a_changed_closure_is_never_answered_from_memory():
    factor = 2.0

    def scaled(x):
        return factor * x

    first = jr.sweep(scaled, x=[1.0, 2.0]).values
    factor = 3.0
    assert (first.tolist(), jr.sweep(scaled, x=[1.0, 2.0]).values.tolist()) == ([2, 4], [3, 6])


def test_pytrees_and_keys_are_axes():
    keys = jax.random.split(jax.random.key(0), 3)
    models = jr.PowerLaw(np.array([1.0, 2.0]), 2.0)
    result = jr.sweep(
        lambda m, key: m.cumulative(6.0) * jax.random.uniform(key), m=models, key=keys
    )
    np.testing.assert_allclose(result.values, np.outer([3, 9], jax.vmap(jax.random.uniform)(keys)))
    assert result.to_frame().columns == ["m.shape", "key", "value", "status", "ok"]


def test_a_gradient_passes_through_a_sweep():
    assert jax.grad(lambda c: jr.sweep(lambda x: c**2 * x, x=[1.0, 2.0]).values.sum())(2.0) == 12


def test_a_whole_study_runs_in_a_sweep():
    def study(key):
        estimate = jr.fit(jr.PowerLaw(), jr.simulate(key, jr.PowerLaw(2.0, 1.0), n_failures=30))
        return estimate.model.shape, jr.optimize(jr.PeriodicReplacement(1.0, 4.0), estimate)

    shapes, optima = jr.sweep(study, key=jax.random.split(jax.random.key(0), 400)).values
    # With n failures the estimate is biased by n / (n - 2), and has that over sqrt(n - 3) as its
    # relative SD.
    assert shapes.mean() == pytest.approx(2 * 30 / 28, abs=4 * 2 * 30 / 28 / np.sqrt(27 * 400))
    np.testing.assert_allclose(optima.failures, 4 / (shapes - 1), rtol=1e-8)


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ({"a": [], "b": [1.0]}, "`a` is empty"),
        ({"a": np.ones(10**6), "b": np.ones(10**7)}, "memory"),
        ({"a": ["x"], "b": [1.0]}, "numbers"),
        ({"a": 1.0, "b": [1.0]}, "must be an array"),
    ],
)
def test_bad_axes_are_refused_before_the_work(axes, words):
    with pytest.raises(ValueError, match=words):
        jr.sweep(lambda a, b: a * b, **axes)


KILLED = """
import os, signal, sys, numpy as np, jaxrel as jr, jax.numpy as jnp
from jaxrel.compute.checkpoint import Checkpoint
save = Checkpoint.save
kill = lambda: os.kill(os.getpid(), signal.SIGKILL)
Checkpoint.save = lambda self, k, arrays: kill() if k == 4 else save(self, k, arrays)
jr.sweep(lambda x: jnp.sin(x), x=np.arange(100.0), chunk_size=10, checkpoint=sys.argv[1])
"""


def test_a_killed_sweep_resumes(tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path]).returncode == -signal.SIGKILL
    assert len(list(tmp_path.glob("chunk-*"))) == 4
    (tmp_path / "chunk-1.npz").write_bytes(b"damaged")
    kept = (tmp_path / "chunk-0.npz").stat().st_ino
    resumed = jr.sweep(lambda x: jnp.sin(x), x=np.arange(100.0), checkpoint=tmp_path)
    np.testing.assert_array_equal(
        resumed.values, jr.sweep(lambda x: jnp.sin(x), x=np.arange(100.0)).values
    )
    assert (tmp_path / "chunk-0.npz").stat().st_ino == kept

    for function, axis in [
        (lambda x: jnp.cos(x), np.arange(100.0)),
        (lambda x: jnp.sin(x), np.arange(100.0) + 1),
    ]:
        with pytest.raises(ValueError, match="another sweep"):
            jr.sweep(function, x=axis, checkpoint=tmp_path)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ValueError, match="other files"):
        jr.sweep(lambda x: x, x=[1.0], checkpoint=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_checkpoint_is_refused_once_a_large_closed_over_array_has_changed(tmp_path):
    def run(table):
        return jr.sweep(
            lambda x: jax.jit(lambda x: jnp.sum(x * table))(x), x=[1.0, 2.0], checkpoint=tmp_path
        )

    run(np.ones(1000))
    with pytest.raises(jr.InputError, match="another sweep"):
        run(np.append(np.ones(999), 2.0))
