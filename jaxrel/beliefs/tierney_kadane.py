"""Tierney and Kadane's ratio of two Laplace approximations."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxrel.base.arrays import Real, Scalar, is_concrete
from jaxrel.base.errors import InputError, warn
from jaxrel.beliefs.belief import Belief, Detail, Mixture, OfModel
from jaxrel.beliefs.conjugate import PowerLawConjugate
from jaxrel.beliefs.gamma_mixture import INFINITE, power_law
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.compute.status import Status
from jaxrel.compute.tracing import Traced, traced
from jaxrel.compute.trees import first_match, frozen
from jaxrel.models.intensities.families import CoefficientPowerLaw
from jaxrel.models.parameters import Model
from jaxrel.numerics.implicit import implicit
from jaxrel.numerics.minimize import minimize
from jaxrel.numerics.objectives import expansion


class TierneyKadane(Belief):
    """E[f], for positive f, as the ratio of the Laplace approximations to ∫ f p and ∫ p.

    The result depends on the `coordinates`: `"natural"` is (coefficient, shape), as in Kim and Ahn,
    and `"log"` is their logarithms. Intervals and draws are those of the exact `posterior`.

    >>> belief = jr.TierneyKadane(jr.PowerLawConjugate.from_moments(0.1, 1.62, 0.14))
    >>> round(float(belief.expect(lambda model: model.shape)), 2)
    1.62
    """

    posterior: PowerLawConjugate
    coordinates: str = eqx.field(static=True, default="natural")

    def __check_init__(self) -> None:
        if not isinstance(self.posterior, PowerLawConjugate):
            raise InputError(
                f"TierneyKadane needs a PowerLawConjugate, not {type(self.posterior).__name__}."
            )
        if self.coordinates not in ("natural", "log"):
            raise InputError(f"`coordinates` must be 'natural' or 'log', not {self.coordinates!r}.")
        no_mode = is_concrete(self.posterior) and np.any(self.posterior.count <= 0)
        if self.coordinates == "natural" and no_mode:
            raise InputError(
                "This belief has no mode in natural coordinates. Pass `coordinates='log'`."
            )

    def expect(self, function: OfModel) -> PyTree:
        result = _expect(self, traced(function, power_law(jnp.ones(()), jnp.zeros(()))))
        if is_concrete(result):
            if any(np.isnan(leaf).any() for leaf in jax.tree.leaves(result)):
                raise InputError(
                    "TierneyKadane needs a positive function. Use the exact posterior for this one."
                )
            if any(np.isinf(leaf).any() for leaf in jax.tree.leaves(result)):
                warn(INFINITE)
        return result

    def draws(self, key: PRNGKeyArray, size: int) -> Model:
        return self.posterior.draws(key, size)

    @property
    def has_draws(self) -> bool:
        return False

    def as_mixture(self, detail: Detail) -> Mixture:
        return self.posterior.as_mixture("quadrature" if detail == "coarse" else detail)

    def typical_model(self) -> Any:
        return self.posterior.typical_model()

    def _parameters(self, model: Model) -> dict[str, Real]:
        return self.posterior._parameters(model)


@compiled
def _expect(belief: TierneyKadane, function: Traced) -> PyTree:
    posterior = belief.posterior
    natural = belief.coordinates == "natural"
    power = posterior.count if natural else posterior.count + 1

    def model(z: Array) -> CoefficientPowerLaw:
        # The search is over log(shape) and the log of the coefficient times its rate, which are
        # nearly independent.
        return power_law(jnp.exp(z[0]), z[1] + jnp.log(power) - posterior._log_rate(jnp.exp(z[0])))

    def log_integral(
        log_factor: Callable[[Model], Real], start: Array
    ) -> tuple[Array, Array, Array]:
        """The log of ∫ f p, for f = exp(log_factor); its mode; and whether that was found."""

        def loss(z: Array) -> Array:
            at = model(z)
            per_failure = at.log_coefficient + z[0] - jnp.exp(z[1])
            log_density = power * per_failure + at.shape * posterior.log_product
            return -log_density - log_factor(at)

        found = minimize(loss, start, jnp.full(2, -20.0), jnp.full(2, 20.0))
        sound = (found.status == Status.CONVERGED) & (jnp.abs(found.point) < 20).all()
        z = implicit(loss, found.point, jnp.full(2, sound))
        value, _, hessian = expansion(loss, z)
        # At a mode the Hessian changes coordinates by the Jacobian alone.
        log_jacobian = model(z).log_coefficient + z[0] if natural else 0.0
        determinant = hessian[0, 0] * hessian[1, 1] - hessian[0, 1] ** 2
        return log_jacobian - value - jnp.log(determinant) / 2, z, sound

    base, mode, _ = log_integral(lambda _: 0.0, jnp.zeros(2))
    at_mode, rebuild = ravel_pytree(jax.tree.map(lambda leaf: 1.0 * leaf, function(model(mode))))

    def mean_of_entry(index: Array) -> Array:
        positive = frozen(at_mode[index]) > 0

        def log_factor(at: Model) -> Array:
            return jnp.log(jnp.where(positive, ravel_pytree(function(at))[0][index], 1.0))

        value, _, sound = log_integral(log_factor, mode)
        cases: list[tuple[Array, Scalar]] = [
            (at_mode[index] == 0, at_mode[index]),
            (~positive, jnp.nan),
            (~sound, jnp.inf),
        ]
        return first_match(cases, jnp.exp(value - base))

    return rebuild(batch_map(mean_of_entry, np.arange(len(at_mode)), uneven=True))
