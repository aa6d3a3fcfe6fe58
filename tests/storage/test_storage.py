"""Saving and loading.

The files in `stored/` are in format version 1, and must load for ever: never rewrite them.
"""

import json
import os
import stat
from pathlib import Path

import jax
import numpy as np
import pytest
from numpyro.distributions import Gamma

import jaxrel as jr
from jaxrel import load, save
from tests.policies.reference import assert_digits, grid_prior, pump_prior

STORED = Path(__file__).parent / "stored"
WEAR = jr.PowerLaw(2.5, 1 / 3)
LINKS = [
    jr.ConstantLink(0.3),
    jr.StepLink("x", edges=[0.5], p=[0.2, 0.8]),
    *(link("x", 0.7) for link in (jr.LinearLink, jr.LogitLink, jr.ConvexLink, jr.ConcaveLink)),
]
MODELS = {
    "families": (
        WEAR
        + jr.Constant(0.1)
        + jr.LogLinear(-1.0, 0.2)
        + jr.GoelOkumoto(30.0, 0.1)
        + jr.DelayedS(30.0, 0.1)
        + jr.InflectionS(30.0, 0.1, 2.0)
        + jr.MusaOkumoto(3.0, 4.0)
        + jr.Erlang2(0.3)
    ),
    "unfitted": jr.Process(jr.PowerLaw(), covariates=["batch"]),
    "age-reduction": jr.Process(
        WEAR,
        repair=jr.AgeReduction(0.4, 2),
        pm={"oil": jr.AgeReduction(0.6), "overhaul": jr.Perfect()},
        covariates={"load": 0.5, "site": {"north": -0.2}},
        frailty=jr.GammaFrailty(0.5),
    ).at(load=1.2, site="north"),
    "intensity-reduction": jr.Process(WEAR, repair=jr.IntensityReduction(0.4, 1), pm=jr.Minimal()),
    **{
        type(link).__name__.lower(): jr.Process(WEAR, repair=jr.BrownProschan(link))
        for link in LINKS
    },
}
BELIEFS = ["conjugate", "tierney-kadane", "grid", "fit", "laplace", "draws"]


def assert_identical(found, expected):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_array_equal(a, b, strict=True)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "belief.json"


@pytest.mark.parametrize("name", MODELS)
def test_a_model_comes_back_exactly(name, path):
    save(MODELS[name], path)
    assert_identical(load(path), MODELS[name])
    assert_identical(load(STORED / f"{name}.json"), MODELS[name])


@pytest.mark.parametrize("name", BELIEFS)
def test_a_stored_belief_is_saved_again_exactly(name, path):
    belief = load(STORED / f"{name}.json")
    save(belief, path)
    assert_identical(load(path), belief)


def test_a_fresh_fit_comes_back_exactly(pump, path):
    result = jr.fit(jr.PowerLaw(), pump)
    save(result, path)
    assert_identical(load(path), result)
    assert str(load(path)) == str(result)


@pytest.mark.parametrize("prior", [pump_prior, grid_prior])
def test_next_years_analysis_starts_from_this_years(prior, pump, path):
    later = jr.Events.from_times([15.0, 15.5], start=14.5, end=16.0)
    save(prior().update(pump), path)
    assert_identical(load(path).update(later), prior().update(pump).update(later))


@pytest.mark.parametrize(
    ("name", "failures"), [("conjugate", "6.625113"), ("tierney-kadane", "6.642391")]
)
def test_the_stored_pump_posteriors_keep_their_meaning(name, failures):
    """The values were recomputed from Kim and Ahn's formulas with SciPy."""
    assert_digits(
        load(STORED / f"{name}.json").expect(lambda m: m.cumulative(20.0) - m.cumulative(12.3)),
        failures,
    )


def test_the_stored_grid_and_fit_keep_their_meaning():
    """The first cycle of Jung and Han's Table 2, and the pump's maximum likelihood.

    Both were recomputed with SciPy.
    """
    assert_digits(
        jr.PostWarranty(0.5, 0.3, 3, 0.2, 0.2).cost(load(STORED / "grid.json"), period=1.78617),
        "2.386134",
    )
    assert_digits(load(STORED / "fit.json").model.shape, "2.066783")


@pytest.mark.parametrize(("name", "tolerance"), [("laplace", 1e-3), ("draws", 0.1)])
def test_the_stored_posteriors_of_a_constant_rate_keep_their_meaning(name, tolerance):
    """A Gamma(2, rate 1) prior, the pump's ten failures in 3,690 days, and only 200 draws."""
    belief = load(STORED / f"{name}.json")
    assert belief.expect(lambda m: m.rate) == pytest.approx(12 / (1 + 3690 / 365.25), rel=tolerance)
    assert list(belief.intervals()) == ["rate"] and belief.message


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: text.replace("2.5", "2.6"), "damaged"),
        (lambda text: text.replace('"content"', '"contents"'), "damaged"),
        (lambda text: json.dumps(json.loads(text) | {"version": "1"}), "damaged"),
        (lambda text: json.dumps(json.loads(text) | {"version": 99}), "version 99.*Upgrade"),
        (lambda text: "[1, 2]", "not a file that"),
        (lambda text: '{"shape": 2.5}', "not a file that"),
    ],
)
def test_a_damaged_or_newer_file_is_named(damage, words, path):
    save(WEAR, path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=f"belief.json.*{words}"):
        load(path)


def test_reformatting_a_file_does_not_damage_it(path):
    save(WEAR, path)
    path.write_text(json.dumps(json.loads(path.read_text()), indent=2, sort_keys=True))
    assert_identical(load(path), WEAR)


def test_an_own_class_is_loaded_only_when_passed(path):
    class Cubic(jr.Intensity):
        weight: float = jr.parameter()

        def cumulative(self, t):
            return self.weight * t**3

    save(Cubic(0.2), path)
    with pytest.raises(ValueError, match="Cubic.*`classes`"):
        load(path)
    assert_identical(load(path, classes=[Cubic]), Cubic(0.2))


def test_the_unit_of_time_must_match(path):
    save(WEAR, path, unit="years")
    assert_identical(load(path, unit="year"), WEAR)
    with pytest.raises(ValueError, match="years, not in days"):
        load(path, unit="days")


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(step, path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    save(WEAR, path)
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="No space"):
        patch.setattr(os, step, full)
        save(grid_prior(), path)
    assert_identical(load(path), WEAR)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda path: load(path), "Cannot read"),
        (lambda path: save(WEAR, path / "nowhere.json"), "Cannot write"),
        (lambda path: save(WEAR, path.parent), "Cannot write"),
        (lambda path: save({"shape": 2.5}, path), "`belief`"),
        (lambda path: save(jr.Constant(Gamma(2.0, 1.0)), path), "Gamma"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(call, words, path):
    with pytest.raises(ValueError, match=words):
        call(path)
    assert not list(path.parent.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="file modes are POSIX's")
def test_writing_a_file_keeps_its_mode(tmp_path):
    (tmp_path / "model.json").touch(0o600)
    jr.save(jr.Constant(1.0), tmp_path / "model.json")
    assert stat.S_IMODE((tmp_path / "model.json").stat().st_mode) == 0o600
