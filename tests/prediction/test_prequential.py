import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxrel
from experiments.superposition_data import TIMES, paper_events, paper_models
from jaxrel import Constant, Events, InputError

pytestmark = pytest.mark.heavy

KEY = jax.random.key(0)
SHAPE, RATE = 2.0, 3.0
MODEL = Constant(dist.Gamma(SHAPE, RATE))
AGES = np.array([0.4, 1.9, 2.0, 3.7, 4.1, 7.5, 7.9, 8.2, 9.6, 12.0])


def next_gap(ages):
    """Under a gamma prior on a constant rate, each gap is Lomax given the failures before it."""
    return stats.lomax(SHAPE + np.arange(len(ages)), scale=RATE + np.append(0.0, ages[:-1]))


@pytest.fixture(scope="module")
def scores():
    return jaxrel.prequential(KEY, MODEL, Events.from_times(AGES, end=15.0))


def test_ordinates_match_the_closed_form(scores):
    exact = next_gap(AGES).logpdf(np.diff(AGES, prepend=0.0))
    np.testing.assert_array_equal(scores.times, AGES)
    # 8,000 particles give each ordinate a standard error of about 0.01.
    np.testing.assert_allclose(scores.log_ordinates, exact, atol=0.05)
    assert 0 < scores.error < 0.05
    assert scores.total == pytest.approx(exact.sum(), abs=4 * scores.error)


def test_intervals_leave_the_stated_probability_in_each_tail(scores):
    before = np.append(0.0, AGES[:-1])
    np.testing.assert_allclose(next_gap(AGES).cdf(scores.lower - before), 0.025, atol=0.005)
    np.testing.assert_allclose(next_gap(AGES).sf(scores.upper - before), 0.025, atol=0.01)


def test_skip_drops_the_first_ordinates_from_the_total_only(scores):
    skipped = jaxrel.prequential(KEY, MODEL, Events.from_times(AGES, end=15.0), skip=3)
    np.testing.assert_array_equal(skipped.log_ordinates, scores.log_ordinates)
    assert skipped.total == pytest.approx(scores.log_ordinates[3:].sum())


def test_a_fleet_is_scored_in_order_of_age():
    table = {
        "system": ["a", "a", "a", "a", "b", "b", "b"],
        "time": [1.0, 5.0, 8.0, 9.0, 2.0, 3.5, 4.0],
        "event": ["failure", "failure", "failure", "end", "failure", "failure", "end"],
    }
    scores = jaxrel.prequential(KEY, MODEL, Events.from_table(table))
    # In the fleet's running time the failures are those of one system.
    ages = np.array([1.0, 2.0, 3.5, 5.0, 8.0])
    running = ages + np.minimum(ages, 4.0)
    np.testing.assert_array_equal(scores.times, ages)
    np.testing.assert_allclose(
        scores.log_ordinates, next_gap(running).logpdf(np.diff(running, prepend=0.0)), atol=0.05
    )


# The sums of ordinates 1 to 70 and 6 to 70, by quadrature with SciPy.
QUADRATURE = {
    "Musa-Okumoto": (-187.073, -172.032),
    "Erlang(2)": (-195.739, -172.416),
    "Superposition": (-197.531, -172.514),
}


@pytest.mark.parametrize("name", QUADRATURE)
def test_sums_on_the_papers_times_match_quadrature(name):
    scores = jaxrel.prequential(KEY, paper_models()[name], paper_events(), skip=5, replicates=4)
    np.testing.assert_allclose(
        [scores.log_ordinates.sum(), scores.total], QUADRATURE[name], rtol=0, atol=0.3
    )
    assert np.all((scores.lower < TIMES)[5:] & (scores.upper > TIMES)[5:])


def test_subsets_are_ranked_as_quadrature_ranks_them():
    models = paper_models()
    ranking = jaxrel.rank_subsets(
        KEY, models["Superposition"], paper_events(), replicates=2, progress=False
    )
    assert [type(model) for model in ranking.models] == [type(models[name]) for name in QUADRATURE]
    assert np.all(np.diff(ranking.totals) < 0)
    assert isinstance(ranking.best, jaxrel.MusaOkumoto)


@pytest.mark.parametrize(
    "option", [{"skip": 10}, {"skip": -1}, {"level": 1.0}, {"particles": 1}, {"replicates": 1}]
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        jaxrel.prequential(KEY, MODEL, Events.from_times(AGES), **option)


def test_grouped_counts_are_refused():
    counts = Events.from_table(
        {"system": [1, 1], "start": [0.0, 1.0], "stop": [1.0, 2.0], "count": [2, 3]}
    )
    with pytest.raises(InputError, match="grouped counts"):
        jaxrel.prequential(KEY, MODEL, counts)


def test_no_components_are_refused():
    with pytest.raises(InputError, match="components"):
        jaxrel.rank_subsets(KEY, [], Events.from_times(AGES))
