"""One belief over several models, each weighted by its evidence."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jaxtyping import Float

from jaxrel.advice.candidates import Shortlist, is_tie_heavy, shortlist
from jaxrel.base.arrays import is_concrete, namespace, require
from jaxrel.base.errors import InputError, listing
from jaxrel.beliefs.averaging import ModelAverage, WindowedAverage, by_evidence
from jaxrel.beliefs.laplace import Laplace, posterior
from jaxrel.beliefs.target import bind_unknown
from jaxrel.compute.compiling import small_work
from jaxrel.compute.status import warn_if_failed
from jaxrel.compute.threads import in_threads
from jaxrel.compute.trees import AnyArray, changed
from jaxrel.data.events import Events
from jaxrel.models.effects import GammaFrailty
from jaxrel.models.history import first_rows, latest
from jaxrel.models.parameters import Model
from jaxrel.models.wear.gamma import GammaWear
from jaxrel.models.wear.wiener import WienerWear
from jaxrel.prediction.outlook import times_only
from jaxrel.tables.log import Kind
from jaxrel.tables.readings import Readings

_FAILURES_A_BIN = 5
_LEAST_CLUSTERING = 1.5


def average_models(
    models: Mapping[str, Model] | Events | Readings | None = None,
    events: Events | Readings | None = None,
    *,
    prior_weights: Mapping[str, float] | None = None,
) -> ModelAverage:
    """The posterior over some named models: weight ∝ prior weight × ∫ likelihood × prior.

    Parameters that a model leaves out get proper priors that do not depend on the unit of time.
    With no `models` it takes the candidates of `analyze` that suit the log, with their prior
    weights, and drops any far behind the best. Otherwise the prior weights are equal. For
    readings the candidates are both models of wear, with and without a frailty.

    >>> log = jr.read_events("example:pump", unit="years")
    >>> belief = jr.average_models({"steady": jr.Constant(), "wearing": jr.PowerLaw()}, log)
    >>> round(float(sum(belief.weights.values())), 6)
    1.0
    """
    if isinstance(models, Events | Readings) and events is None:
        models, events = None, models
    if isinstance(events, Events) and models is None:
        chosen = shortlist(events)
    elif isinstance(events, Readings) and models is None:
        chosen = wear_shortlist(events)
    elif isinstance(events, Events | Readings) and isinstance(models, Mapping) and models:
        chosen = Shortlist(dict(models), dict.fromkeys(models, 1.0), {})
    else:
        raise InputError(
            "Pass a dict of at least one named model, and the events; or the events alone."
        )
    for name, weight in (prior_weights or {}).items():
        if name not in chosen.models:
            raise InputError(
                f"`prior_weights` names `{name}`, but the models are {listing(chosen.models)}."
            )
        require("prior_weights", weight, strict=True)
    priors = chosen.priors | dict(prior_weights or {})
    return warn_if_failed(weighed(chosen._replace(priors=priors), events))


def wear_shortlist(
    readings: Readings, covariates: Sequence[str] = (), power: float | None = 1.0
) -> Shortlist:
    families = {"gamma": GammaWear, "wiener": WienerWear}
    frailties = {"": None} | ({"-frailty": GammaFrailty()} if readings.n_systems > 1 else {})
    models: dict[str, Model] = {
        name + suffix: family(power=power, covariates=covariates, frailty=frailty)
        for name, family in families.items()
        for suffix, frailty in frailties.items()
    }
    return Shortlist(models, dict.fromkeys(models, 1.0), {}, windowed=True)


def weighed(chosen: Shortlist, events: Events | Readings) -> ModelAverage:
    tempering = 1.0
    if isinstance(events, Events):
        events = times_only(events)
        tempering = 1 / clustering(events) if is_concrete(events) else 1.0

    def attempt(model: Model) -> Laplace | str:
        try:
            target = bind_unknown(model, events)
        except InputError as error:
            return error.template
        belief = posterior(changed(target, priors="default", tempering=tempering))
        if not is_concrete(belief):
            return belief
        return jax.device_get(belief) if belief.is_usable() else "Its posterior has no usable mode."

    with small_work():
        results = dict(zip(chosen.models, in_threads(attempt, chosen.models.values()), strict=True))
    parts = {name: result for name, result in results.items() if isinstance(result, Laplace)}
    refusals = {name: result for name, result in results.items() if isinstance(result, str)}
    refusals |= chosen.skipped
    if not parts:
        raise InputError(next(iter(refusals.values())))
    priors = [chosen.priors[name] for name in parts]
    shares = by_evidence(list(parts.values()), priors, windowed=chosen.windowed)
    order = np.arange(len(parts))
    if isinstance(shares, np.ndarray):  # traced shares cannot order the names
        order = np.argsort(-shares, kind="stable")
    names = tuple(list(parts)[index] for index in order)
    ranked = tuple(parts[name] for name in names)
    fields = (ranked, shares[order], *_ages(events), names, tuple(refusals.items()))
    if chosen.windowed:
        return WindowedAverage(*fields, tuple((name, float(chosen.priors[name])) for name in names))
    return ModelAverage(*fields)


def _ages(events: Events | Readings) -> tuple[Float[AnyArray, ""], Float[AnyArray, ""]]:
    """The time watched for each failure, and the greatest age."""
    if isinstance(events, Readings):
        return np.asarray(events.time.max()), np.asarray(events.time.max())
    xp = namespace(events)
    births = events.previous_times()[latest(first_rows(events))]
    oldest = xp.max((events.time - births) * events.watched)
    return xp.asarray(events.time_per_failure()), xp.asarray(oldest)


def clustering(events: Events) -> float:
    """How many of a tie-heavy log's failures hold the information of one.

    That is the variance of its counts over their mean. Only neighbouring stretches of a system's
    life are compared, so that a trend does not pass for clustering.
    """
    if not is_tie_heavy(events):
        return 1.0
    failed = np.asarray(events.kind == Kind.FAILURE)
    system = events.system[failed]
    ages = events.time[failed]
    bins = np.maximum(np.bincount(system) // _FAILURES_A_BIN, 2)
    first = np.full(len(bins), np.inf)
    watched = events.watched & (events.system < len(bins))
    np.minimum.at(first, events.system[watched], events.previous_times()[watched])
    span = events.time[events.closing_rows()][system] - first[system]
    place = np.minimum((ages - first[system]) / span * bins[system], bins[system] - 1).astype(int)
    counts = np.bincount((np.cumsum(bins) - bins)[system] + place, minlength=bins.sum())
    neighbours = np.diff(np.repeat(np.arange(len(bins)), bins)) == 0
    squared_steps = np.sum(np.diff(counts)[neighbours] ** 2)
    dispersion = squared_steps / np.sum((counts[1:] + counts[:-1])[neighbours])
    return float(dispersion) if dispersion >= _LEAST_CLUSTERING else 1.0
