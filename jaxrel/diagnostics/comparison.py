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

_NEGLIGIBLE_STATISTIC = 1e-6


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    """Models fitted to one log, and ranked.

    `fits` holds them by name: those that are `ok` first, by rising AIC. `refused` says why any
    model does not suit the log.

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
        columns: dict[str, Any] = {"model": list(self.fits)}
        for field in ("log_likelihood", "aic", "bic", "ok"):
            columns[field] = [getattr(result, field) for result in self.fits.values()]
        return columns


@on_host
def compare(models: Mapping[str, Model], events: Events) -> Comparison:
    """Fit each named model to the failure times, and rank them by AIC.

    One that fails does not stop the rest.

    >>> models = {"steady": jr.Constant(), "wearing": jr.PowerLaw()}
    >>> jr.compare(models, jr.read_events("example:pump")).best
    'steady'
    """

    def attempt(model: Model) -> Fit | str:
        try:
            return quiet_fit(model, times_only(events))
        except InputError as error:
            return error.template

    results = dict(zip(models, in_threads(attempt, models.values()), strict=True))
    fits = {name: result for name, result in results.items() if isinstance(result, Fit)}
    reasons = {name: result for name, result in results.items() if isinstance(result, str)}
    order = sorted(fits, key=lambda name: _rank(fits[name]))
    return Comparison({name: fits[name] for name in order}, reasons)


def _rank(result: Fit) -> tuple[bool, float]:
    """A key that sorts `ok` fits first, then by AIC. Ties within rounding keep their order."""
    aic = float(np.nan_to_num(result.aic, nan=1e300))
    return not result.ok, round(aic, 8)


@on_host
def repair_effect_test(model: Model, events: Events) -> Significance:
    """The likelihood-ratio test of `model` against the same with minimal repair.

    The null hypothesis is that repairs make no difference.

    >>> log = jr.Events.from_times([1.0, 2.1, 2.9, 4.0, 5.2, 6.0, 7.1, 8.0])
    >>> jr.repair_effect_test(jr.Process(jr.PowerLaw(), jr.AgeReduction()), log).p_value < 0.01
    True
    """
    process = as_process(model)
    repair_parameters = free_slots(process.repair)
    degrees = len(repair_parameters)
    if not degrees:
        raise InputError(
            "`model` must leave out a parameter of its repair effect, "
            "as in `repair=AgeReduction()`."
        )
    full = fit(process, times_only(events))
    null = fit(changed(process, repair=Minimal()), times_only(events))
    for result in (full, null):
        if not result.ok:
            raise InputError(f"The test needs both models to fit. {result.message}")
    statistic = max(2 * float(full.log_likelihood - null.log_likelihood), 0.0)
    p_value = chi_square_p(statistic, degrees)
    if statistic < _NEGLIGIBLE_STATISTIC:
        p_value = 1.0
    elif degrees == 1 and repair_parameters[0].domain.low == 0:
        # Minimal repair is a bound of the range, so half of all estimates fall on it.
        p_value /= 2
    finding = "repairs make a difference"
    return Significance("Likelihood ratio", statistic, p_value, finding, degrees)


@on_host
def common_shape_test(events: Events) -> Significance:
    """Crow's test that all systems share one power-law shape, each with a scale of its own.

    >>> log = jr.Events.from_table({"system": list("aaabbb"), "time": [1, 2, 4, 2, 4, 8]})
    >>> round(jr.common_shape_test(log).p_value, 3)
    1.0
    """
    windows = watched_windows(events)
    owner = windows.system[windows.window]
    counts = np.bincount(owner, minlength=events.n_systems)
    degrees = int((counts > 0).sum()) - 1
    if degrees < 1:
        raise InputError(
            "The test needs two systems or more with failures, "
            "besides any that ends its observation."
        )
    # Each system's ages are taken as shares of its oldest.
    oldest = np.full(events.n_systems, np.finfo(float).tiny)
    np.maximum.at(oldest, windows.system, windows.stop)
    log_ages = np.bincount(owner, np.log(windows.ages / oldest[owner]), events.n_systems)
    start = windows.start / oldest[windows.system]
    stop = windows.stop / oldest[windows.system]
    gain = _shape_gain(counts, log_ages, windows.system, start, stop)
    bartlett = 1 + (np.sum(1 / counts[counts > 0]) - 1 / counts.sum()) / (6 * degrees)
    statistic = float(2 * gain / bartlett)
    p_value = chi_square_p(statistic, degrees)
    return Significance("Common shape", statistic, p_value, "the shapes differ", degrees)


@compiled
def _shape_gain(
    counts: Float[AnyArray, " systems"],
    log_ages: Float[AnyArray, " systems"],
    system: Int[AnyArray, " windows"],
    start: Float[AnyArray, " windows"],
    stop: Float[AnyArray, " windows"],
) -> Array:
    """How much separate shapes raise the log-likelihood of the times, given each system's count."""

    def log_likelihoods(log_shapes: Array) -> Float[Array, " systems"]:
        shapes = jnp.broadcast_to(jnp.exp(log_shapes), counts.shape)
        by_window = jnp.exp(log_power_gap(start, stop, shapes[system], True))
        exposure = jax.ops.segment_sum(by_window, system, len(counts))
        return counts * jnp.log(shapes / jnp.where(counts > 0, exposure, 1.0)) + shapes * log_ages

    def maximum(first_guess: Array) -> Array:
        slope = jax.grad(lambda log_shapes: -jnp.sum(log_likelihoods(log_shapes)))
        return jnp.sum(log_likelihoods(find_root(slope, -12.0, 12.0, first_guess)))

    return maximum(jnp.zeros(len(counts))) - maximum(jnp.zeros(()))
