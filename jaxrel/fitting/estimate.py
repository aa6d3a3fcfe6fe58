"""The result of maximum likelihood, and its intervals."""

from collections.abc import Callable
from statistics import NormalDist
from types import ModuleType
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxrel.base.arrays import Real, namespace, tails
from jaxrel.base.errors import InputError, listing
from jaxrel.compute.derivatives import no_derivative
from jaxrel.compute.status import Result, Status
from jaxrel.data.events import Events
from jaxrel.fitting.profile import profile_limits
from jaxrel.models.binding import bind
from jaxrel.models.networks import Network
from jaxrel.models.parameters import Model, Parameter, Slot, map_parameters, parameter_values, slots


class Fit(Result):
    """A maximum-likelihood estimate. As a belief it is certain of its point estimate.

    `stderr` has the model's structure: 0 for a fixed parameter, and NaN for one that is on a bound
    or unidentified. `trace` is the log-likelihood at each EM step, then at the end.

    >>> result = jr.fit(jr.Constant(), jr.Events.from_times([1.0, 2.0, 3.0, 5.0], end=8.0))
    >>> round(float(result.parameters["rate"]), 6), round(float(result.stderr.rate), 6)
    (0.5, 0.25)
    """

    model: Any
    stderr: Any
    covariance: Float[Array, "*batch size size"]
    log_likelihood: Float[Array, "*batch"]
    n_failures: Float[Array, "*batch"]
    watched_time: Float[Array, "*batch"]
    trace: Float[Array, "*batch steps"]
    at_bound: Bool[Array, "*batch size"]
    unidentified: Bool[Array, "*batch size"]
    status: Int[Array, "*batch"]
    names: tuple[str, ...] = eqx.field(static=True)

    status_messages = {
        Status.CONVERGED: "The fit converged.",
        Status.AT_BOUND: (
            "The estimate lies on a bound of its range, where a standard error does not apply."
        ),
        Status.WEAKLY_IDENTIFIED: (
            "The repair or PM effect cannot be identified well: a constant failure rate fits about "
            "as well, and under it repairs leave no mark."
        ),
        Status.NOT_CONVERGED: (
            "The search did not converge. Try a simpler model, fix a parameter, or take more "
            "`steps`. Where it ended is in `model`."
        ),
        Status.INVALID: (
            "The likelihood is zero or not a number. Check the fixed parameters against the data."
        ),
        Status.DIVERGED: (
            "There is no finite estimate: the likelihood keeps rising as a parameter runs to zero "
            "or infinity. The model does not suit these data, or there are too few of them."
        ),
        Status.UNIDENTIFIED: (
            "The parameters cannot be identified: the data cannot tell their values apart."
        ),
        Status.NO_FAILURES: (
            "This model needs failures, and the log has none. Fit `Constant()`, or use a prior."
        ),
    }

    def explain_status(self, status: Status) -> str:
        text = self.status_messages[status]
        if status == Status.NO_FAILURES:
            return text
        bound = np.asarray(self.at_bound)
        names = np.array(self.names)
        if bound.any():
            heading = "Running off" if status == Status.DIVERGED else "On a bound"
            text += f" {heading}: {listing(names[bound])}."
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
        """The Bayesian information criterion, with the failures as the sample size."""
        xp = namespace(self.n_failures)
        return len(self.names) * xp.log(xp.maximum(self.n_failures, 1)) - 2 * self.log_likelihood

    def expect(self, function: Callable[[Any], PyTree]) -> PyTree:
        return function(self.model)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[Real, Real]]:
        """Wald intervals, cut to each parameter's range.

        They are on the log scale for a positive parameter, and on the root scale for a variance.
        """
        xp = namespace(self)
        z = NormalDist().inv_cdf(tails(level)[1])
        values = self.parameters
        errors = parameter_values(self.stderr, self.names)
        labelled = {name: slot for slot in slots(self.model) for name in slot.labels}
        limits = {}
        for name, slot in labelled.items():
            if name not in values:
                continue
            low, high = _wald_limits(xp, slot, values[name], z * errors[name])
            if slot.domain.linear and slot.domain.zero:
                # A rate of 0 after no failures has the exact one-sided Poisson bound.
                high = xp.where(self.n_failures == 0, -np.log1p(-level) / self.watched_time, high)
            limits[name] = (low, high)
        return limits

    def profile_intervals(
        self, events: Events, level: float = 0.95
    ) -> dict[str, tuple[Array, Array]]:
        """Profile-likelihood intervals, from the fitted log. They beat Wald's on small samples."""
        if np.ndim(self.status):
            raise InputError("Profile intervals need a single fit, not a batch.")
        model, history = bind(self._specification(), events)
        drop = NormalDist().inv_cdf(tails(level)[1]) ** 2 / 2
        if any(isinstance(slot.value, Network) for slot in slots(model)):
            raise InputError(
                "The weights of a network have no intervals, since many sets of them fit alike."
            )
        inputs = (model, history, self.model, self.covariance)
        guarded = no_derivative("profile_intervals", "here. Use `intervals`", inputs)
        low, high = profile_limits(*guarded, drop)
        return {name: (low[index], high[index]) for index, name in enumerate(self.names)}

    def _specification(self) -> Model:
        """The model with its estimated parameters left out again."""

        def unless_estimated(slot: Slot) -> Parameter:
            estimated = slot.labels[0] in self.names and not isinstance(slot.value, Network)
            return None if estimated else slot.value

        return map_parameters(unless_estimated, self.model)

    def table_columns(self) -> dict[str, Any]:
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

    def table_title(self) -> str:
        if np.ndim(self.status):
            return self.message
        return f"{self.message} Log-likelihood {self.log_likelihood:.6g}, AIC {self.aic:.6g}."


def _wald_limits(xp: ModuleType, slot: Slot, value: Real, half_width: Real) -> tuple[Real, Real]:
    """The limits of one parameter; its whole range if it has no standard error."""
    domain = slot.domain
    if domain.low == 0 and not domain.closed:
        ratio = xp.exp(xp.minimum(half_width / xp.where(value > 0, value, 1.0), 600))
        low = value / ratio
        high = xp.minimum(value * ratio, domain.high)
    elif slot.part == "frailty":
        # A variance's error grows with it, and the square root evens that out.
        root = xp.sqrt(xp.where(value > 0, value, 1.0))
        low = xp.maximum(root - half_width / root / 2, 0.0) ** 2
        high = (root + half_width / root / 2) ** 2
    else:
        low = xp.maximum(value - half_width, domain.low)
        high = xp.minimum(value + half_width, domain.high)
    unknown = xp.isnan(half_width)
    return xp.where(unknown, domain.low, low), xp.where(unknown, domain.high, high)
