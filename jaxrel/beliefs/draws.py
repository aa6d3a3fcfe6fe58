"""MCMC draws as a belief."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

from jaxrel.base.arrays import Real
from jaxrel.beliefs.belief import COARSE_NODES, Belief, Detail, Mixture, OfModel
from jaxrel.compute.status import Result, Status
from jaxrel.compute.trees import take
from jaxrel.models.parameters import Model, parameter_values


class Draws(Result, Belief):
    """Posterior draws. `samples` has each parameter by (chain, draw); `r_hat` and `ess` by name.

    >>> log = jr.Events.from_times([1.0, 2.0, 3.0, 5.0], end=8.0)
    >>> draws = jr.sample(jax.random.key(0), jr.Constant(), log)
    >>> isinstance(draws, jr.Draws), draws.samples["rate"].shape
    (True, (4, 1000))
    """

    models: Any
    diverging: Int[Array, "chains draws"]  # how many of the transitions to each draw diverged
    r_hat: dict[str, Array]
    ess: dict[str, Array]
    status: Real
    names: tuple[str, ...] = eqx.field(static=True)

    status_messages = {
        Status.CONVERGED: "The chains have mixed.",
        Status.INACCURATE: (
            "The chains have not mixed well. Take more `draws`, or use narrower priors."
        ),
    }

    def explain_status(self, status: Status) -> str:
        r_hat = np.max(jax.device_get(list(self.r_hat.values())))
        ess = np.min(jax.device_get(list(self.ess.values())))
        figures = f" R-hat up to {r_hat:.3f}, effective sample size from {ess:,.0f}"
        return f"{self.status_messages[status]}{figures}, divergences {self.divergences}."

    @property
    def divergences(self) -> Array:
        return jnp.sum(self.diverging, axis=(-2, -1))

    @property
    def samples(self) -> dict[str, Array]:
        flat = self._parameters(self.models)
        return {name: jnp.reshape(values, self.diverging.shape) for name, values in flat.items()}

    def expect(self, function: OfModel) -> PyTree:
        return self.as_mixture("dense").expect(function)

    def to_arviz(self) -> Any:
        """The draws as an ArviZ object. It needs the `arviz` extra."""
        import arviz

        # ArviZ takes a slash for a path, so a covariate such as `km/h` gets a look-alike.
        slash = "\N{DIVISION SLASH}"
        samples = {name.replace("/", slash): values for name, values in self.samples.items()}
        statistics = {"diverging": self.diverging > 0}
        groups = jax.device_get({"posterior": samples, "sample_stats": statistics})
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups)
        return arviz.from_dict(groups)

    def _parameters(self, model: Model) -> dict[str, Real]:
        return parameter_values(model, self.names)

    def as_mixture(self, detail: Detail) -> Mixture:
        total = self.diverging.size
        if detail != "coarse":
            return Mixture(self.models, jnp.full(total, 1 / total))
        size = min(COARSE_NODES, total)
        return Mixture(take(self.models, np.arange(size) * total // size), jnp.full(size, 1 / size))

    def typical_model(self) -> Any:
        """The draw whose parameters lie nearest to their medians, in rank."""
        columns = self._parameters(self.models).values()
        ranks = jnp.stack([jnp.argsort(jnp.argsort(column)) for column in columns])
        central = jnp.argmin(jnp.sum((ranks - self.diverging.size / 2) ** 2, axis=0))
        return take(jax.tree.map(jnp.asarray, self.models), central)

    def table_columns(self) -> dict[str, Any]:
        checks = {
            "r_hat": [self.r_hat[name] for name in self.names],
            "ess": [self.ess[name] for name in self.names],
        }
        return Belief.table_columns(self) | checks
