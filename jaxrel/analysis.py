"""The one-call workflow: read a log, compare the models that suit it, and recommend a decision."""

import contextlib
import math
import os
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxrel.base.arrays import require
from jaxrel.base.display import number
from jaxrel.base.errors import InputError, JaxrelWarning, listing
from jaxrel.data.events import REPAIR, Events, Kind, repeats
from jaxrel.data.reading import read_events
from jaxrel.diagnostics.comparison import Comparison, compare
from jaxrel.diagnostics.trend import trend_test
from jaxrel.diagnostics.windows import oldest_age
from jaxrel.inference.belief import Belief, as_belief, average
from jaxrel.inference.grid import GammaBetaGrid
from jaxrel.inference.laplace import laplace
from jaxrel.models import families
from jaxrel.models.effects import AgeReduction, BrownProschan, GammaFrailty, IntensityReduction, Perfect
from jaxrel.models.process import Process
from jaxrel.numerics.status import Status
from jaxrel.numerics.trees import compiled
from jaxrel.policies.optimizing import optimize
from jaxrel.policies.policy import Policy
from jaxrel.report.findings import Advice, Analysis

_MODELS: dict[str, tuple[type, dict[str, Any]]] = {
    "constant": (families.Constant, {}),
    "power-law": (families.PowerLaw, {}),
    "log-linear": (families.LogLinear, {}),
    "goel-okumoto": (families.GoelOkumoto, {}),
    "musa-okumoto": (families.MusaOkumoto, {}),
    "kijima-1": (families.PowerLaw, {"repair": AgeReduction(memory=1)}),
    "kijima-2": (families.PowerLaw, {"repair": AgeReduction(memory=math.inf)}),
    "brown-proschan": (families.PowerLaw, {"repair": BrownProschan()}),
    "partial-pm": (families.PowerLaw, {"pm": AgeReduction()}),
    "kijima-2-partial-pm": (families.PowerLaw, {"repair": AgeReduction(), "pm": AgeReduction()}),
    "delayed-s": (families.DelayedS, {}),
    "inflection-s": (families.InflectionS, {}),
    "erlang-2": (families.Erlang2, {}),
    "renewal": (families.PowerLaw, {"repair": Perfect()}),
    "intensity-reduction": (families.PowerLaw, {"repair": IntensityReduction(memory=1)}),
    "frailty": (families.PowerLaw, {"frailty": GammaFrailty()}),
}
_USUAL, _WITH_PM = list(_MODELS)[:8], list(_MODELS)[8:10]
_MOST_TIES = 0.2
_MOST_HIDDEN_CELLS = 4_000_000


def analyze(
    log: Events | str | os.PathLike[str],
    policy: Policy | None = None,
    *,
    models: Sequence[str] = (),
    covariates: Sequence[str] = (),
    prior: Any = None,
    pm_factor: float = 1.0,
    current: float | None = None,
    title: str | None = None,
    **constraints: Any,
) -> Analysis:
    """Compare the `models` that suit a log, and find the best decision of `policy` under the best one's posterior.

    A `prior` is updated by the log, with `pm_factor` if it is a `GammaBetaGrid`, and decides in place of the best
    model. `current` is today's value of the decision. The other keyword arguments are the constraints of `optimize`.
    """
    title = title or ("The log" if isinstance(log, Events) else os.path.basename(log))
    events = log if isinstance(log, Events) else read_events(log)
    if current is not None:
        require("current", current)
    assumptions = events.assumptions
    cautions: list[str] = []
    comparison = _compare(events, [models] if isinstance(models, str) else list(models), covariates)
    tests = []
    for method in ("laplace", "lewis-robinson"):
        with contextlib.suppress(InputError):
            tests.append(trend_test(events, method))
    found: dict[str, Any] = {"selected": comparison.best}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxrelWarning)
        if prior is not None:
            belief = _updated(prior, events, pm_factor, assumptions)
            found |= {"belief": belief, "wear_out": _wear_out(belief, events)}
            if policy is not None:
                found["advice"] = _advise("updated prior", belief, policy, current, constraints)
        elif comparison.best is not None:
            found |= _from_fits(comparison, events, policy, current, constraints, cautions)
    analysis = Analysis(title, events, comparison, tests, assumptions, cautions, **found)
    assumptions += _model_assumptions(analysis)
    cautions += _cautions(analysis)
    return analysis


def _compare(events: Events, names: list[str], covariates: Sequence[str]) -> Comparison:
    if unknown := [name for name in names if name not in _MODELS]:
        raise InputError(f"Unknown model {listing(unknown)}. The models are {listing(_MODELS, 20)}.")
    models, skipped = {}, {}
    tied = repeats(events.system, events.time, events.kind).sum() > _MOST_TIES * events.n_failures
    for name in names or _USUAL + _WITH_PM * bool(np.any(events.kind == Kind.PM)):
        family, parts = _MODELS[name]
        if not names and "repair" in parts and tied:
            skipped[name] = "So many failures share an instant that they would pass for a repair effect."
        elif not names and name == "brown-proschan" and len(events.time) * events.longest > _MOST_HIDDEN_CELLS:
            skipped[name] = "It would be slow on so long a log. Ask for it with --model."
        else:
            models[name] = Process(family(), covariates=covariates, **parts) if parts or covariates else family()
    comparison = compare(models, events)
    if not comparison.fits:
        raise InputError(next(iter(comparison.refused.values())))
    return Comparison(comparison.fits, comparison.refused | skipped)


def _updated(prior: Any, events: Events, pm_factor: float, assumptions: list[str]) -> Any:
    if isinstance(prior, GammaBetaGrid):
        return prior.update(events, pm_factor)
    if pm_factor != 1:
        raise InputError("`pm_factor` needs a GammaBetaGrid prior.")
    if hasattr(prior, "update"):
        return prior.update(events)
    assumptions.append(
        f"A {type(prior).__name__} cannot be updated, so the decision rests on it alone, not on this log."
    )
    return prior


def _from_fits(
    comparison: Comparison,
    events: Events,
    policy: Policy | None,
    current: float | None,
    constraints: dict[str, Any],
    cautions: list[str],
) -> dict[str, Any]:
    fits = {name: fit for name, fit in comparison.fits.items() if fit.ok}
    beliefs: dict[str, Any] = {}

    def posterior(name: str) -> Any:
        if name not in beliefs:
            beliefs[name] = laplace(fits[name]._specification(), events)
        return beliefs[name]

    # A constant rate cannot say how likely wear-out is, so the power law answers for it.
    best = next(iter(fits))
    witness = "power-law" if best == "constant" and "power-law" in fits else best
    wear_out = None if witness == "constant" else _wear_out(posterior(witness), events)
    found = {"belief": posterior(best), "wear_out": wear_out}
    if policy is None:
        return found
    refusals = []
    for name in fits:
        # Where wear-out is unlikely, a thin tail of the posterior would still set a finite, meaningless interval.
        unlikely = name != "constant" and _wear_out(posterior(name), events) < 0.5
        timed = next(iter(policy.decisions().values())).kind == "time"
        belief = posterior(name) if posterior(name)._usable() and not (unlikely and timed) else fits[name]
        try:
            found["advice"] = _advise(name, belief, policy, current, constraints)
            break
        except InputError as error:
            refusals.append(str(error))
    else:
        raise InputError(refusals[0])
    if refusals:
        cautions.append(f"The advice rests on the {name} model, not the selected one. {refusals[0]}")
    if (
        witness != best
        and wear_out is not None
        and wear_out > 0.5
        and int(found["advice"].optimum.status) == Status.NEVER
    ):
        other = _advise(witness, posterior(witness), policy, current, constraints)
        found["if_wearing"] = other if int(other.optimum.status) == Status.CONVERGED else None
    return found


@compiled
def _rising(belief: Belief, age: float) -> Any:
    return average(lambda model: model(age) > model(age / 4) * (1 + 1e-9), *belief._points())


def _wear_out(belief: Any, events: Events) -> float:
    """The probability that the intensity is higher at the greatest age seen than at a quarter of it."""
    return min(float(_rising(as_belief(belief), oldest_age(events))), 1.0)


def _advise(name: str, belief: Any, policy: Policy, current: float | None, constraints: dict[str, Any]) -> Advice:
    best = jax.device_get(optimize(policy, belief, **constraints))
    if np.ndim(best.status):
        raise InputError("`policy` must hold one number for each cost. For many use `sweep`.")
    today = None
    if current is not None and best.ok:
        main = next(iter(policy.decisions()))
        today = float(policy.cost(belief, **best.decision | {main: np.full(np.shape(best.decision[main]), current)}))
    return Advice(name, belief, policy, best, constraints, current, today)


def _model_assumptions(analysis: Analysis) -> list[str]:
    notes, events = [], analysis.events
    if REPAIR in events.columns:
        notes.append("Models are compared on the failure times alone, without the recorded repair types.")
    if analysis.advice is not None and analysis.advice.model in _MODELS:
        model = analysis.comparison.fits[analysis.advice.model].model
        if getattr(model, "coefficients", None):
            notes.append("The advice is for a unit with the fleet's average covariates.")
        if analysis.advice.belief is analysis.comparison.fits[analysis.advice.model]:
            notes.append("The advice rests on the best estimate of the parameters, not on their whole posterior.")
    return notes


def _cautions(analysis: Analysis) -> list[str]:
    events, notes = analysis.events, []
    for name, fit in analysis.comparison.fits.items():
        if (name == analysis.selected and int(fit.status) != Status.CONVERGED) or (analysis.selected is None):
            notes.append(f"{name}: {fit.message}")
    if not getattr(analysis.belief, "ok", True):
        notes.append(analysis.belief.message)
    if events.n_failures < 15:
        notes.append("There are few failures, so every figure is rough.")
    notes += [note for note in events.assumptions if "reads as improvement" in note]
    statistics = [abs(test.statistic) for test in analysis.tests]
    if len(statistics) == 2 and events.n_failures >= 50 and statistics[0] > 1.3 * statistics[1]:
        notes.append(
            "Failures come in bursts, more than a steady process allows, so the intervals may be too narrow. "
            "If one breakdown raises several work orders, pass --merge-within."
        )
    for advice in filter(None, (analysis.advice, analysis.if_wearing)):
        name, decision = next(iter(advice.policy.decisions().items()))
        longest, seen = float(np.max(advice.optimum.decision[name])), oldest_age(events)
        if decision.kind == "time" and 1.25 * seen < longest < math.inf:
            notes.append(
                f"The {name} of {number(longest, 3)} lies beyond the greatest age in the log, "
                f"{number(seen, 3)}. It rests on the model's shape more than on the data."
            )
    return notes
