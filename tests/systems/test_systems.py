"""Systems of parts: their costs against a simulator of true grades, and a learned rule."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxrel as jr
from experiments.reference.systems import KINDS, PUBLISHED, simulated_cost
from experiments.reference.wear import Paths
from experiments.systems import benchmark

KEY = jax.random.key(0)
FAILED = np.tile([0.0, 0.0, 1.0], (4, 1))
GRADES = jr.Grades([[0.9, 0.1], [0, 1]])
PART = jr.Part(GRADES, cost_replace=50.0, cost_inspect=5.0)


class Never(jr.SystemRule):
    def act(self, chances):
        return jnp.zeros(len(chances), int)


@pytest.mark.parametrize("working", PUBLISHED)
def test_doing_nothing_costs_what_was_published(working):
    cost = jr.system_cost(KEY, Never(), benchmark(working), paths=2)
    assert cost.mean == pytest.approx(PUBLISHED[working][0], rel=0.005) and cost.stderr < 1e-9


def test_a_rule_costs_what_it_does_on_true_grades():
    rule = jr.ThresholdRule(FAILED, inspect=0.05, replace=0.3)
    ours = jr.system_cost(KEY, rule, benchmark(3))
    theirs, error = simulated_cost(jax.vmap(rule.act), 3, paths=40_000)
    assert abs(ours.mean - theirs) < 3 * np.hypot(error, ours.stderr)


def test_the_gradient_is_that_of_the_exact_cost():
    """Inspect until a failure is seen, and then replace: a chain of two states."""

    def simulated(inputs):
        chance, cost_replace = inputs
        grades = jr.Grades(jnp.array([[1 - chance, chance], [0, 1]]))
        system = jr.System([jr.Part(grades, cost_replace, 1.0)], cost_down=30.0, discount=0.8)
        rule = jr.ThresholdRule(np.array([[0.0, 1.0]]), inspect=0.0, replace=0.9)
        return jr.system_cost(KEY, rule, system, steps=8, paths=2**16).mean

    def exact(inputs):
        chance, cost_replace = inputs
        moves = np.array([[1 - chance, 0, chance], [(1 - chance) ** 2, 0, 0], [0, 1, 0]])
        moves[1, 2] = 1 - moves[1, 0]  # the states: seen good, just replaced, seen failed
        costs = np.array([1.0, 1 + 30 * chance, 30 + cost_replace])
        return sum(np.linalg.matrix_power(0.8 * moves, step)[0] @ costs for step in range(8))

    point = np.array([0.2, 10.0])
    differences = [(exact(point + step) - exact(point - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(jax.grad(simulated)(point), differences, rtol=0.02)


@pytest.mark.heavy
def test_a_learned_rule_is_near_sarsop_and_can_be_used(tmp_path):
    system = benchmark(2)
    learned = jr.learn_system_rule(KEY, system)
    fresh = jr.system_cost(jax.random.key(1), learned.rule, system, paths=2**16)
    assert learned.ok and learned.better and fresh.mean < 1.02 * PUBLISHED[2][2]
    assert "less than the best thresholds" in str(learned)

    assert jax.jit(lambda chances: learned.rule.act(chances))(system.start).shape == (4,)

    jr.save(learned, tmp_path / "rule.json")
    loaded = jr.load(tmp_path / "rule.json")
    history = ([[2, 2, 2, 2]] * 3, [[2, 2, 2, 1]] * 3)
    assert 1 in loaded.advise(*history)[:3].tolist()
    assert loaded.advise(*history).tolist() == learned.advise(*history).tolist()
    plt.switch_backend("agg")
    assert len(jr.plot_system_rule(loaded).lines) == 2
    plt.close("all")


def test_a_rule_can_be_swept():
    rule = jr.ThresholdRule(np.array([[0.0, 1.0]]), inspect=2.0, replace=2.0)

    def cost(cost_down):
        system = jr.System([PART], cost_down=cost_down, discount=0.5)
        return jr.system_cost(KEY, rule, system, steps=2, paths=2).mean

    np.testing.assert_allclose(jr.sweep(cost, cost_down=[20.0, 40.0]).values, [1.0, 2.0])


def test_the_chances_follow_bayes_rule():
    kind = KINDS[0]
    renewed = kind.success * np.eye(3)[0] + (1 - kind.success) * np.array([0.6, 0.4, 0])
    joint = renewed @ kind.transition @ kind.transition * kind.reading[:, 1]
    chances = benchmark(2).chances([[1, 0, 0, 0], [2, 0, 0, 0]], [[None] * 4, [1, 0, 0, 0]])
    np.testing.assert_allclose(chances[0], joint / joint.sum())


def test_grades_from_wear_count_the_steps_of_simulated_lives():
    edges = [4.0, 8.0, 10.0]
    values = Paths(2.0, 0.9).readings(np.random.default_rng(0), 100_000, np.arange(25.0))
    grade = np.searchsorted(edges, values, "right")
    counts = np.bincount((4 * grade[:, :-1] + grade[:, 1:]).ravel(), minlength=16).reshape(4, 4)
    grades = jr.Grades.from_wear(jr.GammaWear(2.0, 0.9), edges, step=1.0)
    np.testing.assert_allclose(grades.transition, counts / counts.sum(1, keepdims=True), atol=0.005)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: jr.Grades([[0.9, 0.2], [0, 1]]), "Row 0 of `transition` adds up to 1.1"),
        (lambda: jr.Grades([[0.9, 0.1]]), "`transition` must be square"),
        (lambda: jr.Grades(np.eye(2), [0.5, 0.4]), "`start` adds up to 0.9"),
        (lambda: jr.Grades(np.eye(2), [1, 0, 0]), "`start` has 3 chances"),
        (lambda: jr.Part(GRADES, 1.0, 1.0, reading=np.eye(3)), "`reading` has 3 rows"),
        (lambda: jr.Part(GRADES, 1.0, 1.0, success=1.5), "success"),
        (lambda: jr.System([PART], 2, cost_down=1.0, discount=0.8), "`working` is 2"),
        (
            lambda: benchmark(2).chances([[2, 0, 0, 0]], [[3, 0, 0, 0]]),
            "`readings` at step 0, part 0",
        ),
        (lambda: benchmark(2).chances([[2, 0]]), "`actions` needs a row a step"),
    ],
)
def test_bad_input_is_refused_by_name(make, said):
    with pytest.raises(jr.InputError, match=said):
        make()


def test_a_grade_that_every_unit_skips_leads_as_far_as_a_new_part_goes():
    grades = jr.Grades.from_wear(jr.GammaWear(0.0288, 0.0708), edges=[4.0, 8.0, 10.0], step=1e4)
    np.testing.assert_allclose(grades.transition[:, -1], 1.0, atol=1e-3)
