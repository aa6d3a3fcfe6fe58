"""Comparing models: by AIC, and by likelihood-ratio tests."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError, worded
from jaxrel.compute.compiling import compiled
from jaxrel.compute.derivatives import on_host
from jaxrel.compute.threads import in_threads
from jaxrel.compute.trees import AnyArray, changed
from jaxrel.data.events import Events
from jaxrel.diagnostics.significance import Significance, chi_square_p
from jaxrel.diagnostics.windows import watched_windows
from jaxrel.fitting.estimate import Fit
from jaxrel.fitting.fitting import fit, quiet_fit
from jaxrel.models.effects import Minimal
from jaxrel.models.parameters import Model, free_slots
from jaxrel.models.process import as_process
from jaxrel.numerics.roots import find_root
from jaxrel.numerics.special import log_power_gap
from jaxrel.prediction.outlook import times_only


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    """`fits` by name: those that are `ok` first, by rising AIC. `refused` says why any model does not suit the log.

    >>> comparison = jr.compare({"steady": jr.Constant()}, jr.read_events("example:pump"))
    >>> isinstance(comparison, jr.Comparison), list(comparison.fits)
    (True, ['steady'])
    """

    fits: dict[str, Fit]
    reasons: dict[str, str]  # with their options still to be worded

    @property
    def refused(self) -> dict[str, str]:
        return {name: worded(reason) for name, reason in self.reasons.items()}

    @property
    def best(self) -> str | None:
        return next((name for name, result in self.fits.items() if result.ok), None)

    def table_columns(self) -> dict[str, Any]:
        fields = ("log_likelihood", "aic", "bic", "ok")
        return {"model": list(self.fits)} | {key: [getattr(r, key) for r in self.fits.values()] for key in fields}


@on_host
def compare(models: Mapping[str, Model], events: Events) -> Comparison:
    """Fit each named model to the failure times, and rank them by AIC. One that fails does not stop the rest.

    >>> jr.compare({"steady": jr.Constant(), "wearing": jr.PowerLaw()}, jr.read_events("example:pump")).best
    'steady'
    """

    def attempt(model: Model) -> Fit | str:
        try:
            return quiet_fit(model, times_only(events))
        except InputError as error:
            return error.template

    results = dict(zip(models, in_threads(attempt, models.values()), strict=True))
    fits = {name: result for name, result in results.items() if isinstance(result, Fit)}
    order = sorted(
        fits, key=lambda name: (not fits[name].ok, round(float(np.nan_to_num(fits[name].aic, nan=1e300)), 8))
    )
    return Comparison({name: fits[name] for name in order}, {k: v for k, v in results.items() if isinstance(v, str)})


@on_host
def repair_effect_test(model: Model, events: Events) -> Significance:
    """The likelihood-ratio test of "repairs make no difference": `model` against the same with minimal repair.

    >>> log = jr.Events.from_times([1.0, 2.1, 2.9, 4.0, 5.2, 6.0, 7.1, 8.0])
    >>> jr.repair_effect_test(jr.Process(jr.PowerLaw(), jr.AgeReduction()), log).p_value < 0.01
    True
    """
    process = as_process(model)
    degrees = len(free_slots(process.repair))
    if not degrees:
        raise InputError("`model` must leave out a parameter of its repair effect, as in `repair=AgeReduction()`.")
    full, null = (fit(each, times_only(events)) for each in (process, changed(process, repair=Minimal())))
    for result in (full, null):
        if not result.ok:
            raise InputError(f"The test needs both models to fit. {result.message}")
    statistic = max(2 * float(full.log_likelihood - null.log_likelihood), 0.0)
    # Minimal repair is a bound of the range. With one parameter, half of all estimates then fall on it.
    on_bound = degrees == 1 and free_slots(process.repair)[0].domain.low == 0
    p_value = 1.0 if statistic < 1e-6 else chi_square_p(statistic, degrees) / (2 if on_bound else 1)
    return Significance("Likelihood ratio", statistic, p_value, "repairs make a difference", degrees)


@on_host
def common_shape_test(events: Events) -> Significance:
    """Crow's test that all systems share one power-law shape, each with a scale of its own.

    >>> log = jr.Events.from_table({"system": list("aaabbb"), "time": [1, 2, 4, 2, 4, 8]})
    >>> round(jr.common_shape_test(log).p_value, 3)
    1.0
    """
    windows = watched_windows(events)
    counts = np.bincount(windows.system[windows.window], minlength=events.n_systems)
    groups = int((counts > 0).sum())
    if groups < 2:
        raise InputError("The test needs two systems or more with failures, besides any that ends its observation.")
    oldest = np.full(events.n_systems, np.finfo(float).tiny)
    np.maximum.at(oldest, windows.system, windows.stop)
    owner = windows.system[windows.window]
    log_ages = np.bincount(owner, np.log(windows.ages / oldest[owner]), events.n_systems)
    ends = [ages / oldest[windows.system] for ages in (windows.start, windows.stop)]
    bartlett = 1 + (np.sum(1 / counts[counts > 0]) - 1 / counts.sum()) / (6 * (groups - 1))
    statistic = float(2 * _shape_gain(counts, log_ages, windows.system, *ends) / bartlett)
    return Significance("Common shape", statistic, chi_square_p(statistic, groups - 1), "the shapes differ", groups - 1)


@compiled
def _shape_gain(
    counts: Float[AnyArray, " systems"],
    log_ages: Float[AnyArray, " systems"],
    system: Int[AnyArray, " windows"],
    start: Float[AnyArray, " windows"],
    stop: Float[AnyArray, " windows"],
) -> Array:
    """How much separate shapes raise the likelihood of the failure times, given each system's count."""

    def each(log_shapes: Array) -> Array:
        shapes = jnp.broadcast_to(jnp.exp(log_shapes), counts.shape)
        exposure = jax.ops.segment_sum(jnp.exp(log_power_gap(start, stop, shapes[system], True)), system, len(counts))
        return counts * jnp.log(shapes / jnp.where(counts > 0, exposure, 1.0)) + shapes * log_ages

    def best(first: Array) -> Array:
        return jnp.sum(each(find_root(jax.grad(lambda z: -jnp.sum(each(z))), -12.0, 12.0, first)))

    return best(jnp.zeros(len(counts))) - best(jnp.zeros(()))
