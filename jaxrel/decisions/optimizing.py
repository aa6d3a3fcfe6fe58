"""`optimize`: the best decision under a belief, for one scenario or a batch."""

from collections.abc import Mapping
from typing import Literal

from jaxrel.base.arrays import Real, is_concrete, namespace
from jaxrel.base.errors import InputError
from jaxrel.beliefs.belief import AnyBelief, Belief, as_belief
from jaxrel.beliefs.gamma_mixture import INFINITE
from jaxrel.compute.compiling import compiled, to_host
from jaxrel.compute.driving import driven_by_host
from jaxrel.compute.status import Status, warn_if_failed
from jaxrel.compute.trees import changed, floats_to_arrays, is_being_transformed
from jaxrel.decisions.cost_model import CostModel, Downtime
from jaxrel.decisions.limits import make_limits
from jaxrel.decisions.optimum import Optimum
from jaxrel.decisions.policy import Policy
from jaxrel.decisions.pricing import Limits, suits_host
from jaxrel.decisions.reduction import PriceableBelief, reduced
from jaxrel.decisions.risk import CVaR
from jaxrel.decisions.scenarios import over_scenarios
from jaxrel.decisions.solving import has_formula, optimum_by_formula, optimum_of
from jaxrel.numerics.minimize import NEWTON, Optimizer, Solver

_compiled_optimum = compiled(optimum_of)
_compiled_formula = compiled(optimum_by_formula)
_LONGEST_CHUNK = 2**15  # of scenarios under a formula, which is too quick to share among cores


def optimize(
    policy: Policy,
    belief: AnyBelief,
    *,
    bounds: Mapping[str, tuple[Real | None, Real | None]] | None = None,
    min_reliability: Real | None = None,
    max_intensity: Real | None = None,
    min_availability: Real | None = None,
    downtime: Downtime | None = None,
    objective: Literal["cost", "availability"] = "cost",
    optimizer: Optimizer = None,
    steps: int | None = None,
    polish: bool = True,
    criterion: Literal["rate", "pooled"] | None = None,
    risk: CVaR | None = None,
) -> Optimum:
    """The decision of least long-run cost under a belief.

    Arrays of costs, limits or parameters broadcast to a batch.

    Args:
        bounds: maps a decision to its lowest and highest value.
        min_reliability: a floor on the chance of no failure between planned actions.
        max_intensity: a cap on the intensity just before one.
        downtime: makes the cost one per unit of calendar time. `min_availability` and `objective`
            need it.
        criterion: `"rate"` is E[cost / length], and `"pooled"` is E[cost] / E[length]. By default
            the policy's.
        risk: `CVaR(level)` minimises the mean cost rate of the worst of the belief.
        optimizer: an Optax optimiser, which descends from the best point of a scan for at most so
            many `steps`.
        polish: whether Newton steps finish. If not, the decision is where the optimiser ended.

    >>> def interval(cost_replace):
    ...     policy = jr.PeriodicReplacement(1.0, cost_replace)
    ...     return jr.optimize(policy, jr.PowerLaw(2.0, 1.0)).decision["interval"]
    >>> round(float(interval(4.0)), 6), round(float(jax.grad(interval)(4.0)), 6)
    (2.0, 0.25)
    """
    limits = make_limits(
        policy,
        bounds,
        min_reliability,
        max_intensity,
        min_availability,
        downtime,
        objective,
        criterion,
        risk,
    )
    seen = reduced(policy, as_belief(belief, shared=False), constrained=limits.limits_exposure)
    by_default = optimizer is None and steps is None and polish is True
    solver = NEWTON if by_default else Solver(optimizer, steps, polish)
    return warn_if_failed(best_under(policy, seen, limits, solver))


def best_under(
    policy: Policy, seen: PriceableBelief, limits: Limits, solver: Solver = NEWTON
) -> Optimum:
    """The optimum of each scenario, under a belief that is already reduced for the policy."""
    result = _optima(policy, seen.belief, (limits, solver))
    status = result.status
    if is_concrete(status) and status.ndim == 0 and int(status) == Status.INFINITE:
        raise InputError(INFINITE)
    if seen.left_out is None:
        return result
    left_out = namespace(seen.left_out).broadcast_to(seen.left_out, status.shape)
    return changed(result, left_out=left_out)


def _optima(policy: CostModel, belief: Belief, options: tuple[Limits, Solver]) -> Optimum:
    """On known values a formula is tried alone, since it compiles far sooner than a search."""
    if has_formula(policy, belief, options) and not is_being_transformed():
        exact = over_scenarios(_compiled_formula, policy, belief, options, longest=_LONGEST_CHUNK)
        if exact.ok.all():
            return exact
    return over_scenarios(_driven_optimum, policy, belief, options)


def _driven_optimum(policy: CostModel, belief: Belief, options: tuple[Limits, Solver]) -> Optimum:
    limits, solver = options
    if solver.optimizer is None and suits_host(policy, belief, limits):
        with driven_by_host():
            return optimum_of(*to_host(floats_to_arrays((policy, belief, options))))
    return _compiled_optimum(policy, belief, options)
