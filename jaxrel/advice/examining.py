"""The steps of an analysis: compare, weigh, check, decide."""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax

from jaxrel.advice.candidates import Shortlist, label_of, shortlist
from jaxrel.advice.checking import Check, predictive_checks
from jaxrel.advice.deciding import Grounds, Question, advise
from jaxrel.advice.findings import Findings
from jaxrel.advice.levels import decisions_by_level
from jaxrel.advice.modes import fit_modes, has_modes, sum_of
from jaxrel.advice.practice import doubtful_life
from jaxrel.advice.summaries import ageing_curves, life_of, wear_out
from jaxrel.advice.verdict import misfit_sentence
from jaxrel.advice.weighing import clustering, weighed
from jaxrel.base.display import number
from jaxrel.base.errors import InputError, option
from jaxrel.base.waiting import now_doing
from jaxrel.beliefs.averaging import ModelAverage
from jaxrel.beliefs.belief import AnyBelief, Belief, as_belief
from jaxrel.beliefs.grid import GammaBetaGrid
from jaxrel.beliefs.laplace import laplace
from jaxrel.compute.status import Result, Status
from jaxrel.compute.threads import on_one_thread, together
from jaxrel.data.events import Events
from jaxrel.diagnostics.comparison import Comparison, compare
from jaxrel.diagnostics.significance import Significance
from jaxrel.diagnostics.trend import trend_test
from jaxrel.diagnostics.windows import oldest_age
from jaxrel.fitting.fitting import clock_caution, depends_on_clock
from jaxrel.models.binding import bind
from jaxrel.models.blocks import SMALL_LOG
from jaxrel.models.parameters import Model
from jaxrel.prediction.outlook import times_only
from jaxrel.tables.log import REPAIR
from jaxrel.tables.notes import assumptions_given

_FEW_FAILURES = 15
_NOTABLE_WEIGHT = 0.01


class Brief(NamedTuple):
    """What the user asked to have considered."""

    title: str
    models: Sequence[str] = ()
    covariates: Sequence[str] = ()
    prior: AnyBelief | None = None
    pm_factor: float = 1.0


def examine(events: Events, brief: Brief, question: Question | None) -> Findings:
    chosen = shortlist(events, brief.models, brief.covariates)
    notes = assumptions_given(events.source, brief.covariates)
    found = Findings(brief.title, events, Comparison({}, {}), _trend_tests(events), notes, [])
    if _fits_steer(events, brief):
        now_doing("Fitting the models")
        found = dataclasses.replace(found, comparison=_compared(chosen, events))
        found = _judged(_with_belief(found, brief, chosen), question)
    else:
        # The fits are only shown. They keep Python busy while the decision keeps XLA busy.
        judged = functools.partial(_judged, _with_average(found, brief, chosen), question)
        comparison, found = together(lambda: _compared_in_turn(chosen, events), judged)
        found = dataclasses.replace(found, comparison=comparison)
    found = dataclasses.replace(found, skipped=found.comparison.reasons)
    found.notes.extend(_assumed(found, brief))
    found.cautions.extend(_cautions(found, chosen.models))
    return found


def _fits_steer(events: Events, brief: Brief) -> bool:
    """Whether the belief depends on which fits succeed. Among the defaults a steady rate does."""
    chosen_by_user = brief.models or brief.covariates or brief.prior is not None
    return bool(chosen_by_user) or not events.n_failures


def _compared(chosen: Shortlist, events: Events) -> Comparison:
    comparison = compare(chosen.models, events)
    if not comparison.fits:
        raise InputError(next(iter(comparison.reasons.values())))
    return dataclasses.replace(comparison, reasons={**comparison.reasons, **chosen.skipped})


def _compared_in_turn(chosen: Shortlist, events: Events) -> Comparison:
    """Beside other work. A small log's fits are mostly Python, so they take one thread."""
    with on_one_thread(len(events.kind) <= SMALL_LOG):
        return _compared(chosen, events)


def _trend_tests(events: Events) -> list[Significance]:
    if events.lifetimes:
        return []
    tests = []
    for method in ("laplace", "lewis-robinson"):
        with contextlib.suppress(InputError):
            tests.append(trend_test(events, method))
    return tests


def _with_belief(found: Findings, brief: Brief, chosen: Shortlist) -> Findings:
    events = found.events
    best = found.comparison.best
    if brief.prior is not None:
        belief = _updated(brief.prior, events, brief.pm_factor, found.notes)
        return dataclasses.replace(found, selected=best, belief=belief, from_prior=True)
    if best is None:
        return found
    if len(chosen.models) == 1:
        belief = jax.device_get(laplace(chosen.models[best], times_only(events)))
        if not belief.is_usable():
            belief = found.comparison.fits[best]
            found.cautions.append(
                "No posterior was found, so the figures take the best fit as certain."
            )
        return dataclasses.replace(found, selected=best, weights={best: 1.0}, belief=belief)
    if not events.n_failures:
        fitted = [name for name, fit in found.comparison.fits.items() if fit.ok]
        chosen = chosen._replace(models={name: chosen.models[name] for name in fitted})
    return _with_average(found, brief, chosen)


def _with_average(found: Findings, brief: Brief, chosen: Shortlist) -> Findings:
    now_doing("Weighing the models")
    average = weighed(chosen, found.events)
    weights = {name: float(weight) for name, weight in average.weights.items()}
    found = dataclasses.replace(found, selected=average.names[0], weights=weights, belief=average)
    if not has_modes(found.events) or brief.models or brief.covariates:
        return found
    modes = fit_modes(found.events)
    return dataclasses.replace(found, modes=modes, belief=sum_of(modes))


def _updated(prior: AnyBelief, events: Events, pm_factor: float, notes: list[str]) -> AnyBelief:
    if isinstance(prior, GammaBetaGrid):
        return prior.update(events, pm_factor)
    if pm_factor != 1:
        raise InputError(f"{option('pm_factor')} needs a GammaBetaGrid prior.")
    if isinstance(prior, ModelAverage):
        return prior.reweighted_by(times_only(events), tempering=1 / clustering(events))
    if hasattr(prior, "update"):
        return prior.update(events)
    notes.append("The prior cannot be updated, so the decision rests on it alone, not on this log.")
    return prior


def _judged(found: Findings, question: Question | None) -> Findings:
    """The findings with the checks of their belief, and with what follows from it."""
    if found.belief is None:
        return found
    now_doing("Checking them against the log" if question is None else "Finding the best decision")
    concluded = functools.partial(_concluded, found, found.belief, question)
    checked = functools.partial(_checks, as_belief(found.belief), found.events)
    found, checks = together(concluded, checked)
    return dataclasses.replace(found, checks=checks)


def _checks(belief: Belief, events: Events) -> list[Check]:
    try:
        return predictive_checks(belief, events)
    except InputError:  # a prior may be of a model that cannot score this log
        return []


def _concluded(found: Findings, belief: AnyBelief, question: Question | None) -> Findings:
    events = found.events
    oldest = oldest_age(events)
    curves = ageing_curves(as_belief(belief), oldest)
    wearing = wear_out(curves, oldest)
    life = life_of(curves) if events.lifetimes else None
    found = dataclasses.replace(found, wear_out=wearing, life=life)
    if question is None:
        return found
    grounds = Grounds(_basis(found), belief, events, wearing, from_log=not found.from_prior)
    advice = advise(question, grounds)
    levels = decisions_by_level(advice, events) if advice.optimum.ok else ()
    return dataclasses.replace(found, advice=advice, levels=levels)


def _basis(found: Findings) -> str:
    """The name of the belief."""
    if found.from_prior:
        return "updated prior"
    return "sum of modes" if found.modes else found.selected or ""


def _assumed(found: Findings, brief: Brief) -> list[str]:
    events = found.events
    notes = []
    if found.from_prior:
        notes.append(
            "The figures rest on the prior that was given. "
            "The fits to this log alone are for comparison."
        )
    if REPAIR in events.columns:
        notes.append(
            "Models are compared on the failure times alone, without the recorded repair types."
        )
    if found.advice is not None and brief.covariates:
        notes.append(
            "Costs and ranges are for a unit with the fleet's average covariates. "
            "In a plan each unit has its own."
        )
    if found.advice is not None and found.advice.cost_ranges and not found.advice.landscape:
        notes.append("The ranges of the costs play no part in this policy's advice.")
    if found.modes:
        notes.append(
            "Each failure mode follows a power law of its own, and the advice is on their sum."
        )
    elif len(events.modes) > 1:
        notes.append(f"The {len(events.modes):,} failure modes were pooled.")
    if isinstance(found.belief, ModelAverage) and (cluster := clustering(events)) > 1:
        notes.append(
            f"Failures come in clusters, so every {cluster:.1f} of them were given the weight "
            "of one."
        )
    return notes


def _cautions(found: Findings, models: Mapping[str, Model]) -> list[str]:
    events = found.events
    fits = found.comparison.fits
    notes = []
    if found.belief is None:
        notes += [f"{label_of(name)}: {fit.message}" for name, fit in fits.items()]
    elif len(fits) == 1:
        notes += [fit.message for fit in fits.values() if int(fit.status) != Status.CONVERGED]
    if not found.verdict.models_fit:
        notes.append(misfit_sentence(found.verdict))
    if (life := doubtful_life(events)) is not None:
        notes.append(
            f"Half of the replacements in the log came within {number(life, 3)} "
            f"{events.source.unit or 'time units'} of the one before, or of the start. Each was "
            "taken to make the whole unit new. If they are of parts, that is wrong, and so is the "
            f"advice. To skip them, leave out {option('replace')}."
        )
    if isinstance(found.belief, Result) and not found.belief.ok:
        notes.append(found.belief.message)
    if events.n_failures < _FEW_FAILURES:
        notes.append("There are few failures, so every figure is rough.")
    notes += events.source.cautions
    in_bursts = any(check.name == "gaps" and check.failed for check in found.checks)
    if clustering(events) > 1 or in_bursts:
        notes.append(
            "Failures come in bursts, more than a steady process allows. "
            f"If one breakdown raises several work orders, pass {option('merge_within')}."
        )
    if found.selected in fits:
        model, history = bind(models[found.selected], times_only(events))
        if depends_on_clock(fits[found.selected], model, history):
            notes.append(clock_caution(events))
    advice = found.advice
    if advice is not None and (omitted := float(advice.optimum.left_out or 0)) >= _NOTABLE_WEIGHT:
        notes.append(
            f"This policy cannot price models that hold {omitted:.0%} of the weight, so they were "
            f"left out: {', '.join(label_of(name).lower() for name in advice.left_out)}."
        )
    return notes
