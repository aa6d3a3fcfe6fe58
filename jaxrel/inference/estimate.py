"""The result of maximum likelihood, and its intervals."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real, namespace, tails
from jaxrel.base.errors import InputError, listing
from jaxrel.data.events import Events
from jaxrel.inference.profile import profile_limits
from jaxrel.models.binding import bind
from jaxrel.models.parameters import map_parameters, parameter_values, slots
from jaxrel.numerics.status import Result, Status


class Fit(Result):
    """A maximum-likelihood estimate. As a belief it is certain of its point estimate.

    `stderr` has the model's structure: 0 for a fixed parameter, and NaN for one that is on a bound or unidentified.
    `trace` is the log-likelihood at each EM step, then at the end.
    """

    model: Any
    stderr: Any
    covariance: Real
    log_likelihood: Real
    n_failures: Real
    watched_time: Real
    trace: Real
    at_bound: Real
    unidentified: Real
    status: Real
    names: tuple[str, ...] = eqx.field(static=True)

    _wording = {
        Status.CONVERGED: "The fit converged.",
        Status.AT_BOUND: "The estimate lies on a bound of its range, where a standard error does not apply.",
        Status.WEAKLY_IDENTIFIED: (
            "The repair or PM effect cannot be identified well: a constant failure rate fits about as well, "
            "and under it repairs leave no mark."
        ),
        Status.NOT_CONVERGED: "The search did not converge. Try a simpler model, or fix a parameter.",
        Status.INVALID: "The likelihood is zero or not a number. Check the fixed parameters against the data.",
        Status.DIVERGED: (
            "There is no finite estimate: the likelihood keeps rising as a parameter runs to zero or infinity. "
            "The model does not suit these data, or there are too few of them."
        ),
        Status.UNIDENTIFIED: "The parameters cannot be identified: the data cannot tell their values apart.",
        Status.NO_FAILURES: "This model needs failures, and the log has none. Fit `Constant()`, or use a prior.",
    }

    def _explain(self, status: Status) -> str:
        text = self._wording[status]
        if status == Status.NO_FAILURES:
            return text
        bound, names = np.asarray(self.at_bound), np.array(self.names)
        if bound.any():
            text += f" {'Running off' if status == Status.DIVERGED else 'On a bound'}: {listing(names[bound])}."
        if (lost := np.asarray(self.unidentified) & ~bound).any():
            text += f" Not identified: {listing(names[lost])}."
        return text

    @property
    def parameters(self) -> dict[str, Real]:
        """The estimates by name, in the order of `covariance`."""
        return parameter_values(self.model, self.names)

    @property
    def aic(self) -> Real:
        return 2 * len(self.names) - 2 * self.log_likelihood

    @property
    def bic(self) -> Real:
        """With the number of failures as the sample size."""
        xp = namespace(self.n_failures)
        return len(self.names) * xp.log(xp.maximum(self.n_failures, 1)) - 2 * self.log_likelihood

    def expect(self, function: Callable[[Any], Any]) -> Any:
        return function(self.model)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[Real, Real]]:
        """Wald intervals: on the log scale if positive, the root scale for a variance, and cut to any range."""
        z = NormalDist().inv_cdf(tails(level)[1])
        errors, limits, xp = parameter_values(self.stderr), {}, namespace(self)
        for slot in slots(self.model):
            if slot.name not in self.names:
                continue
            value, half, domain = slot.value, z * errors[slot.name], slot.domain
            if domain.low == 0 and not domain.closed:
                ratio = xp.exp(xp.minimum(half / xp.where(value > 0, value, 1.0), 600))
                low, high = value / ratio, value * ratio
            elif slot.path[0][0] == "frailty":
                # A variance's error grows with it, and the square root evens that out.
                root = xp.sqrt(xp.where(value > 0, value, 1.0))
                low, high = xp.maximum(root - half / root / 2, 0.0) ** 2, (root + half / root / 2) ** 2
            else:
                low, high = xp.maximum(value - half, domain.low), xp.minimum(value + half, domain.high)
            low, high = xp.where(xp.isnan(half), domain.low, low), xp.where(xp.isnan(half), domain.high, high)
            if domain.linear and domain.zero:
                # A rate of 0 after no failures has the exact one-sided Poisson bound.
                high = xp.where(self.n_failures == 0, -np.log1p(-level) / self.watched_time, high)
            limits[slot.name] = (low, high)
        return limits

    def profile_intervals(self, events: Events, level: float = 0.95) -> dict[str, tuple[Array, Array]]:
        """Profile-likelihood intervals, given the log that was fitted. They beat Wald's on small samples."""
        if np.ndim(self.status):
            raise InputError("Profile intervals need a single fit, not a batch.")
        model, history = bind(self._specification(), events)
        drop = NormalDist().inv_cdf(tails(level)[1]) ** 2 / 2
        low, high = profile_limits(model, history, self.model, self.covariance, drop)
        return {name: (low[index], high[index]) for index, name in enumerate(self.names)}

    def _specification(self) -> Any:
        """The model with its estimated parameters left out again."""
        return map_parameters(lambda slot: None if slot.name in self.names else slot.value, self.model)

    def _columns(self) -> dict[str, Any]:
        errors = parameter_values(self.stderr, self.names)
        if np.ndim(self.status):
            table = self.parameters | {f"stderr {name}": error for name, error in errors.items()}
            return table | {"log_likelihood": self.log_likelihood, "ok": self.ok}
        low, high = np.reshape(jax.device_get(list(self.intervals().values())), (-1, 2)).T
        return {
            "parameter": list(self.names),
            "estimate": list(self.parameters.values()),
            "stderr": list(errors.values()),
            "lower 95%": low,
            "upper 95%": high,
        }

    def _title(self) -> str:
        figures = "" if np.ndim(self.status) else f" Log-likelihood {self.log_likelihood:.6g}, AIC {self.aic:.6g}."
        return self.message + figures
