"""Sobol indices against closed forms and SALib."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxrel as jr

KEY = jax.random.key(0)
CIRCLE = dict.fromkeys("abc", (-np.pi, np.pi))
UNIT = (0.0, 1.0)


def ishigami(a, b, c):
    return jnp.sin(a) + 7 * jnp.sin(b) ** 2 + 0.1 * c**4 * jnp.sin(a)


# Of Ishigami's function: the variances due to a, to b, and to a with c.
OF_A, OF_B, OF_AC = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
VARIANCE = OF_A + OF_B + OF_AC
FIRST = np.array([OF_A, OF_B, 0]) / VARIANCE
TOTAL = np.array([OF_A + OF_AC, OF_B, OF_AC]) / VARIANCE


def numbers(by_name):
    return np.array(list(by_name.values()))


def assert_indices(found, first, total, within):
    np.testing.assert_allclose(numbers(found.first), first, atol=within)
    np.testing.assert_allclose(numbers(found.total), total, atol=within)


def test_ishigami():
    found = jr.global_sensitivity(KEY, ishigami, **CIRCLE, draws=2**15)
    assert found.ok and found.failed == 0 and found.scenarios == 5 * 2**15
    assert_indices(found, FIRST, TOTAL, 0.005)
    assert (found.mean, found.variance) == pytest.approx((3.5, VARIANCE), rel=0.005)
    mean_squared_slopes = [(1 + np.pi**4 / 25 + np.pi**8 / 900) / 2, 24.5, 0.08 * np.pi**6 / 7]
    bounds = 4 * np.array(mean_squared_slopes) / VARIANCE
    np.testing.assert_allclose(numbers(found.total_bound), bounds, rtol=0.02)


def test_sobol_g():
    dampings = np.array([0.0, 1.0, 4.5, 9.0, 99.0, 99.0])

    def g(**inputs):
        return jnp.prod(
            (jnp.abs(4 * jnp.stack(list(inputs.values())) - 2) + dampings) / (1 + dampings)
        )

    parts = 1 / (3 * (1 + dampings) ** 2)
    whole = np.prod(1 + parts) - 1
    found = jr.global_sensitivity(KEY, g, **dict.fromkeys("uvwxyz", UNIT))
    assert_indices(found, parts / whole, parts * (1 + whole) / (1 + parts) / whole, 0.01)


def test_the_standard_errors_match_the_errors_over_many_keys():
    runs = [
        jr.global_sensitivity(key, ishigami, **CIRCLE, draws=1024)
        for key in jax.random.split(KEY, 100)
    ]
    errors = np.array([[numbers(r.first) - FIRST, numbers(r.total) - TOTAL] for r in runs])
    stated = np.array([[numbers(r.first_stderr), numbers(r.total_stderr)] for r in runs])
    ratios = np.sqrt(np.mean(stated**2, axis=0) / np.mean(errors**2, axis=0))
    assert np.all((ratios > 0.75) & (ratios < 1.33))
    assert np.mean(np.abs(errors) < 2.365 * stated) > 0.9  # Student's t, for 95% on 7 degrees


def test_a_best_interval_agrees_with_salib():
    analysis, sampling = (
        pytest.importorskip(f"SALib.{part}.sobol") for part in ("analyze", "sample")
    )
    ranges = {"repair": (1, 5), "replace": (10, 20), "shape": (1.5, 3), "scale": (80, 120)}
    problem = {"num_vars": 4, "names": list(ranges), "bounds": list(ranges.values())}
    repair, replace, shape, scale = sampling.sample(
        problem, 8192, calc_second_order=False, seed=0
    ).T
    intervals = scale * (replace / repair / (shape - 1)) ** (1 / shape)
    theirs = analysis.analyze(problem, intervals, calc_second_order=False, num_resamples=2, seed=0)

    def interval(repair, replace, shape, scale):
        policy = jr.PeriodicReplacement(repair, replace)
        return jr.optimize(policy, jr.PowerLaw(shape, scale)).decision["interval"]

    found = jr.global_sensitivity(KEY, interval, **ranges, draws=2**15)
    assert_indices(found, theirs["S1"], theirs["ST"], 0.01)
    assert np.all(numbers(found.total_bound) > numbers(found.total))
    assert np.isfinite(numbers(found.total_bound)).all()


def test_a_sum_of_every_kind_of_distribution_splits_by_their_variances():
    inputs = {
        "normal": dist.Normal(5.0, 2.0),
        "gamma": dist.Gamma(2.0, 1.0),
        "count": dist.Categorical(np.array([0.5, 0.0, 0.5])),
        "pair": dist.Normal(np.zeros(2), 1.0),
    }
    found = jr.global_sensitivity(KEY, lambda **x: sum(map(jnp.sum, x.values())), **inputs)
    shares = np.array([4, 2, 1, 2]) / 9
    assert_indices(found, shares, shares, 0.03)
    assert found.total_bound["normal"] == pytest.approx(4 / 9, rel=0.05)  # it is tight if linear
    assert found.total["gamma"] <= found.total_bound["gamma"] < 0.3
    assert found.total_bound["count"] == found.total_bound["pair"] == np.inf


def test_a_belief_is_one_input_whatever_its_kinds_of_model(pump):
    belief = jr.average_models({"steady": jr.Constant(), "wearing": jr.PowerLaw()}, pump)
    assert min(belief.weights.values()) > 0.1
    mean, square = belief.expect(lambda model: model.cumulative(5.0) ** np.array([1, 2]))
    spread = float(square - mean**2)
    noise = (0.0, (12 * spread) ** 0.5)
    found = jr.global_sensitivity(KEY, lambda m, x: m.cumulative(5.0) + x, m=belief, x=noise)
    assert_indices(found, [0.5, 0.5], [0.5, 0.5], 0.04)
    assert found.mean == pytest.approx(float(mean) + noise[1] / 2, rel=0.01)


def test_failed_scenarios_are_counted_and_left_out():
    """What is left has `a` even on (0, 0.75), so its variance is 9/16 that of `b`."""

    def partial(a, b):
        return jnp.where(a < 0.75, a + b, jnp.where(a < 0.9, jnp.nan, jnp.inf))

    with pytest.warns(jr.JaxrelWarning, match="8,192 of 32,768 scenarios .* left out"):
        found = jr.global_sensitivity(KEY, partial, a=UNIT, b=UNIT)
    assert found.failed == 8192 and not found.ok
    assert_indices(found, [0.36, 0.64], [0.36, 0.64], 0.01)
    assert "8,192 of 32,768" in jr.plot_tornado(found).get_xlabel()


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda a: 0 * a + 0.1, "does not vary"),
        (lambda a: jnp.nan * a, "Too few scenarios"),
        (lambda a: a**-2, "extreme scenarios"),
    ],
)
def test_a_result_with_no_usable_variance_says_so(function, words):
    with pytest.warns(jr.JaxrelWarning, match=words):
        assert not jr.global_sensitivity(KEY, function, a=UNIT, draws=512).ok


def test_gradients_give_no_bound_across_a_jump_or_where_there_are_none():
    stepped = jr.global_sensitivity(KEY, lambda a, b: jnp.floor(3 * a) + b, a=UNIT, b=UNIT)
    assert stepped.total_bound["a"] == np.inf > stepped.total_bound["b"]

    def on_host(a, b):
        shape = jax.ShapeDtypeStruct((), float)
        return jax.pure_callback(np.add, shape, a, 2 * b, vmap_method="expand_dims")

    opaque = jr.global_sensitivity(KEY, on_host, a=UNIT, b=UNIT)
    assert_indices(opaque, [0.2, 0.8], [0.2, 0.8], 0.01)
    assert set(opaque.total_bound.values()) == {np.inf}


def test_it_resumes_from_its_checkpoint_and_refuses_another(tmp_path):
    def run(key):
        return jr.global_sensitivity(key, ishigami, **CIRCLE, draws=1024, checkpoint=tmp_path)

    whole = run(KEY)
    (tmp_path / "chunk-3.npz").unlink()
    assert run(KEY).total == whole.total and (tmp_path / "chunk-3.npz").exists()
    with pytest.raises(jr.InputError, match="another sweep"):
        run(jax.random.key(1))


def test_the_plot_puts_the_weightiest_input_on_top():
    found = jr.global_sensitivity(KEY, ishigami, **CIRCLE, draws=1024)
    ax = jr.plot_tornado(found)
    assert [name.get_text() for name in ax.get_yticklabels()] == ["c", "b", "a"]
    assert [bar.get_width() for bar in ax.patches[3:]] == [found.total[name] for name in "cba"]


@pytest.mark.parametrize(
    ("function", "inputs", "words"),
    [
        (abs, {}, "at least one"),
        (lambda a: a, {"a": (2.0, 1.0)}, "range of `a` must be finite and rise"),
        (lambda a: a, {"a": (1.0, 2.0, 3.0)}, "range of `a` must be two numbers"),
        (lambda a: a, {"a": 3.0}, "`a` must be a range"),
        (lambda a: a, {"a": jr.PowerLaw(2.0, 1.0)}, "not PowerLaw"),
        (lambda a: a * np.ones(2), {"a": UNIT}, r"one number, not an array of shape \(2,\)"),
        (lambda a: {"x": a}, {"a": UNIT}, "one number, not dict"),
        (lambda a: a, {"a": UNIT, "draws": 0}, "draws"),
    ],
)
def test_bad_input_is_refused_by_name(function, inputs, words):
    with pytest.raises(jr.InputError, match=words):
        jr.global_sensitivity(KEY, function, **inputs)
