"""Plans under a policy of the user's own, an uncertain model, a measure of risk, and downtime."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as jr

SQUARE = jr.PowerLaw(2.0, 1.0)
REPLACE = jr.PeriodicReplacement(1.0, 4.0)


def aged(*ages):
    return jr.Events.from_lifetimes(ages, np.zeros(len(ages)))


class Dearer(jr.PeriodicReplacement):
    def cycle(self, model, interval):
        return 16.0 + model.cumulative(interval), interval


class Resale(jr.Policy):
    cost_repair: float

    def cycle(self, model, interval):
        return 4.0 + interval + self.cost_repair * model.cumulative(interval), interval

    def next_action(self, state, interval):
        return jr.Action(interval - state.age)


def test_a_subclass_is_planned_at_the_costs_of_its_own_cycle():
    plan = jr.plan_fleet(Dearer(1.0, 4.0), SQUARE, aged(1.5), 4.0, 4.0)
    assert (plan.due[0], plan.cost[0]) == pytest.approx((2.5, 32.0))


def test_a_subclass_of_age_replacement_is_priced_by_its_own_cycle():
    class Doubled(jr.AgeReplacement):
        def cycle(self, model, age):
            cycle = super().cycle(model, age)
            return cycle._replace(cost=2 * cycle.cost)

    assert Doubled(5.0, 1.0).cost(SQUARE, age=0.5) == pytest.approx(
        2 * float(jr.AgeReplacement(5.0, 1.0).cost(SQUARE, age=0.5))
    )


def test_an_action_costs_what_the_cycle_says_at_the_age_at_which_it_is_taken():
    """The best interval is 2. A unit of age 3 goes at once, for 7; its successor for 6."""
    plan = jr.plan_fleet(Resale(1.0), SQUARE, aged(3.0), 3.0, 1.5)
    np.testing.assert_allclose(plan.cost, [7 + 1.5**2, (4 - 1.5**2) + 6 + 1], rtol=1e-6)
    assert plan.cost_of_waiting[0] == pytest.approx(4.5**2 - 9 + 1.5 - 5 * 1.5, rel=1e-6)
    held = jr.plan_fleet(Resale(1.0), SQUARE, aged(3.0), 3.0, 1.5, budget=[0.0, 100.0])
    np.testing.assert_allclose(held.budget.spending, [0.0, 8.5], atol=1e-6)


def test_a_cycle_that_is_no_sum_of_events_is_refused_by_name():
    class Squared(jr.PeriodicReplacement):
        def cycle(self, model, interval):
            return 4.0 + model.cumulative(interval) ** 2, interval

    with pytest.raises(jr.InputError, match="Squared cannot be planned"):
        jr.plan_fleet(Squared(1.0, 4.0), SQUARE, aged(1.5), 4.0, 4.0)


def test_waiting_is_priced_by_the_criterion_that_chose_the_interval():
    belief = jr.belief_from_draws(jr.PowerLaw(2.0, jnp.array([1.0, 2.0])))
    plan = jr.plan_fleet(REPLACE, belief, aged(1.5), 1.0, 0.25, risk=jr.CVaR(0.5))
    assert plan.cost_of_waiting[0] == pytest.approx(0.0625, rel=1e-4)


def test_each_draw_is_charged_its_own_long_run_rate():
    belief = jr.belief_from_draws(jr.PowerLaw(2.0, jnp.array([0.5, 2.0])))
    plan = jr.plan_fleet(jr.AgeReplacement(5.0, 1.0, 0.3), belief, aged(0.1), 1.0, 1.0)
    assert plan.cost_of_waiting[0] == pytest.approx(0.0095, abs=5e-5)
    assert plan.present_value[0] == pytest.approx(19.324, abs=5e-4)


def test_downtime_is_in_the_costs_and_the_clock():
    stops = jr.Downtime(repair=0.02, replace=0.02, cost=100.0)
    plan = jr.plan_fleet(REPLACE, SQUARE, aged(0.5), 2.0, 0.25, downtime=stops)
    assert plan.cost_of_waiting[0] == pytest.approx(0.177, abs=5e-4)
    np.testing.assert_allclose(plan.cost, 3 * plan.failures + 6 * plan.replacements)
    held = jr.plan_fleet(REPLACE, SQUARE, aged(0.5), 2.0, 0.25, 0.0, downtime=stops)
    assert held.budget.cost == pytest.approx(4.43, abs=5e-3)

    @jax.jit  # which leaves out the intervals, and so their simulation
    def long_run(stops):
        return jr.plan_fleet(REPLACE, SQUARE, aged(0.5), 2000.0, 250.0, downtime=stops).cost.sum()

    rate = jr.optimize(REPLACE, SQUARE, downtime=stops).cost
    assert long_run(stops) / 2000 == pytest.approx(float(rate), rel=1e-3)


def test_an_average_is_differentiated_outside_jit(pump):
    belief = jr.average_models({"steady": jr.Constant(), "wearing": jr.PowerLaw()}, pump)

    def total(cost):
        return jr.plan_fleet(jr.PeriodicReplacement(cost, 7.5), belief, pump, 2.0, 2.0).cost.sum()

    slope = (total(1.0 + 1e-4) - total(1.0 - 1e-4)) / 2e-4
    assert jax.jacfwd(total)(1.0) == pytest.approx(float(slope), rel=1e-4)


def test_a_period_longer_than_the_horizon_is_the_horizon():
    assert jr.plan_fleet(REPLACE, SQUARE, aged(1.5), 4.0, 1e10).edges.tolist() == [0.0, 4.0]


@pytest.mark.parametrize(
    ("policy", "options", "words"),
    [
        (jr.PeriodicReplacement(np.array([1.0, np.nan]), 4.0), {}, "`cost_repair` is not a number"),
        (jr.PeriodicReplacement(1.0, 0.0), {}, "Give `cost_replace` a value above 0"),
        (REPLACE, {"budgt": 3.0}, "`plan_fleet` has no argument `budgt`. Did you mean `budget`"),
    ],
)
def test_the_cause_is_named(policy, options, words):
    with pytest.raises(jr.InputError, match=words):
        jr.plan_fleet(policy, SQUARE, aged(1.0, 2.0), 4.0, 4.0, **options)
