"""A belief over several kinds of model."""

from collections.abc import Collection, Sequence
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray, PyTree

from jaxrel.base.arrays import Real, is_concrete, namespace
from jaxrel.base.errors import InputError, worded
from jaxrel.beliefs.belief import Belief, OfModel, Parts, over_nodes, weighted_sum
from jaxrel.beliefs.laplace import Laplace, reweighted
from jaxrel.beliefs.tables import table_ages, tabulated
from jaxrel.compute.cache import is_filling
from jaxrel.compute.status import Result, Status
from jaxrel.compute.trees import AnyArray, changed, frozen, nan_to_inf, take
from jaxrel.data.events import Events
from jaxrel.models.parameters import Model
from jaxrel.models.process import as_process
from jaxrel.models.wear.wear import Wear
from jaxrel.numerics.special import safe_log

# Powers of the largest float: the ages at which to see how many failures ever come.
_FAR_POWERS = np.array([0.0, 0.01, 0.02, 0.03, 0.3])
# Occam's window: between these shares of the best model's weight, another's own fades to nothing.
_WINDOW = (0.04, 0.08)
# With more than this weight on posteriors whose nodes cover them badly, the average is in doubt.
_STRAY_WEIGHT = 0.1


class ModelAverage(Result, Belief):
    """Several posteriors, with their probabilities given the log: `beliefs` and `weights`, by name.

    `refused` says why any model does not suit the log. A function given to `expect` or `interval`
    must return the same structure for every kind of model.

    >>> log = jr.Events.from_times([1.0, 2.0, 3.0, 5.0], end=8.0)
    >>> average = jr.average_models({"constant": jr.Constant()}, log)
    >>> isinstance(average, jr.ModelAverage), float(average.weights["constant"])
    (True, 1.0)
    """

    parts: tuple[Belief, ...]
    shares: Float[Array, " parts"]
    life: Float[Array, ""]  # the log's time watched for each failure
    oldest: Float[Array, ""]  # the greatest age in the log
    names: tuple[str, ...] = eqx.field(static=True)
    refusals: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())

    status_messages = {
        Status.CONVERGED: "The models are weighted by their evidence.",
        Status.INVALID: "No model has a usable posterior.",
        Status.INACCURATE: (
            "The posteriors of models with real weight are far from Gaussian, "
            "so the weights are rough."
        ),
    }

    @property
    def weights(self) -> dict[str, Real]:
        return dict(zip(self.names, namespace(self.shares).asarray(self.shares), strict=True))

    @property
    def beliefs(self) -> dict[str, Belief]:
        return dict(zip(self.names, self.parts, strict=True))

    @property
    def refused(self) -> dict[str, str]:
        return {name: worded(reason) for name, reason in self.refusals}

    @property
    def status(self) -> Int[AnyArray, ""]:  # type: ignore[override]
        lib = namespace(self)
        parts = self.by_kind()
        stray = sum(lib.where(getattr(part, "ok", True), 0.0, share) for share, part in parts)
        if_usable = lib.where(stray > _STRAY_WEIGHT, int(Status.INACCURATE), int(Status.CONVERGED))
        return lib.where(self.is_usable(), if_usable, int(Status.INVALID))

    def expect(self, function: OfModel) -> PyTree:
        return weighted_sum((share, part.expect(function)) for share, part in self.by_kind())

    def draws(self, key: PRNGKeyArray, size: int) -> Model:
        """Random models. Their kinds differ, so each is a table of its minimally repaired count."""
        if isinstance(self.typical_model(), Wear):
            raise InputError("Kinds of wear differ, so draw from one of the average's `beliefs`.")
        ages = table_ages(*table_span(self))
        strata = self.weighted_draws("quadrature")
        tables, weights = over_nodes(lambda model: model.cumulative(ages), strata)
        chosen = jax.random.choice(key, len(weights), (size,), p=weights)
        return take(tabulated(ages, tables), chosen)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[Array, Array]]:
        """The credible intervals of each model's parameters, were that model the true one."""
        return {
            f"{model}: {name}": limits
            for model, part in self.beliefs.items()
            for name, limits in part.intervals(level).items()
        }

    def update(self, events: Events) -> "ModelAverage":
        """Reweight the models, and the nodes of each, by further, independent data."""
        return self.reweighted_by(events, tempering=1.0)

    def reweighted_by(self, events: Events, tempering: float) -> "ModelAverage":
        parts = tuple(reweighted(cast(Laplace, part), events, tempering) for part in self.parts)
        oldest = jnp.maximum(self.oldest, jnp.max(events.time))
        return changed(self, parts=parts, shares=self._shares_of(parts), oldest=oldest)

    def _shares_of(self, updated: Sequence[Laplace]) -> Float[AnyArray, " parts"]:
        pairs = zip(cast(tuple[Laplace, ...], self.parts), updated, strict=True)
        gains = jnp.stack([new.log_evidence - old.log_evidence for old, new in pairs])
        return jax.nn.softmax(safe_log(self.shares) - nan_to_inf(-gains))

    def without(self, names: Collection[str]) -> "ModelAverage":
        """The average of the other models, if any. If none has weight, the most evidence wins."""
        kept = [index for index, name in enumerate(self.names) if name not in names]
        if len(kept) in (0, len(self.names)):
            return self
        lib = namespace(self)
        parts = tuple(self.parts[index] for index in kept)
        shares = lib.asarray(self.shares)[np.array(kept, int)]
        evidence = lib.stack([cast(Laplace, part).log_evidence for part in parts])
        shares = lib.where(shares.sum() == 0, evidence == evidence.max(), shares)
        kept_names = tuple(self.names[index] for index in kept)
        return changed(self, parts=parts, shares=shares / shares.sum(), names=kept_names)

    def by_kind(self) -> Parts:
        return tuple(zip(namespace(self.shares).asarray(self.shares), self.parts, strict=True))

    def typical_model(self) -> Any:
        """The weightiest part's typical model. `average_models` puts that part first."""
        weightiest = int(np.argmax(self.shares)) if is_concrete(self.shares) else 0
        return self.parts[weightiest].typical_model()

    def is_usable(self) -> Real:
        return namespace(self.shares).isfinite(self.shares).all()

    def table_columns(self) -> dict[str, Any]:
        return {"model": list(self.names), "weight": self.shares}


class WindowedAverage(ModelAverage):
    """An average in which models far behind the best have no weight, until data bring them back."""

    priors: tuple[tuple[str, float], ...] = eqx.field(static=True, default=())

    def _shares_of(self, updated: Sequence[Laplace]) -> Float[AnyArray, " parts"]:
        priors = dict(self.priors)
        return by_evidence(updated, [priors[name] for name in self.names], windowed=True)


def by_evidence(
    parts: Sequence[Laplace], priors: Sequence[Real], *, windowed: bool
) -> Float[AnyArray, " parts"]:
    """The posterior probability of each model, from its evidence and its prior probability."""
    lib = namespace(parts, priors)
    pairs = zip(parts, priors, strict=True)
    scores = lib.stack([part.log_evidence + lib.log(prior) for part, prior in pairs])
    scores = lib.where(lib.isnan(scores), -np.inf, scores)
    shares = lib.exp(scores - scores.max())
    if windowed:
        # A model that the log speaks against, but whose cost soars beyond it, would otherwise
        # decide alone.
        inside = lib.clip((shares - _WINDOW[0]) / (_WINDOW[1] - _WINDOW[0]), 0.0, 1.0)
        shares *= inside**2 * (3 - 2 * inside)
    return shares / shares.sum()


def pm_renews(belief: Belief) -> Real:
    """The weight of the models in which a PM makes a unit as good as new."""
    return sum(
        share
        for share, part in belief.by_kind()
        if as_process(part.example_model()).pm_effects[0][1].renews_unit
    )


def drop_negligible(belief: Belief, *, always: bool = False) -> Belief:
    """An average without its models of no weight, each of which would cost a compilation.

    Unless `always`, a run that is filling the command's cache keeps them, for a later log to weigh.
    """
    if not isinstance(belief, ModelAverage) or not is_concrete(belief.shares):
        return belief
    if is_filling() and not always:
        return belief
    weighty = belief.without([name for name, weight in belief.weights.items() if weight == 0])
    # Scaled afresh, the shares would differ by rounding from those of a run that kept every model.
    return changed(weighty, shares=belief.shares[np.asarray(belief.shares) != 0])


def time_scale(belief: Belief) -> tuple[Array, Array]:
    """The age by which a failure is likely, and the shape of a power law as steep there."""

    def measure(model: Model) -> Array:
        # A process that runs out may never reach one failure.
        far_ages = jnp.finfo(jnp.result_type(float)).max ** _FAR_POWERS
        ever = jnp.max(nan_to_inf(model.cumulative(far_ages)))
        failures = jnp.minimum(1.0, ever / 2)
        life = model.inverse(failures)
        return jnp.stack([life, life * model(life) / failures])

    belief = frozen(belief)
    typical = belief.typical_model()
    life, shape = frozen(belief.expect(measure) if typical is None else measure(typical))
    known = (life > 0) & jnp.isfinite(life)
    shape = jnp.where(known & (shape > 1), jnp.minimum(shape, 1e3), 1.0)
    return jnp.where(known, life, 1.0), shape


def table_span(belief: Belief) -> tuple[Array, Array]:
    """The least and greatest of the ages at which a table of failures is solved for."""
    if isinstance(belief, ModelAverage):
        life, oldest = frozen((belief.life, belief.oldest))
    else:
        life = oldest = time_scale(belief)[0]
    lib = namespace(life, oldest)
    typical_age = lib.minimum(life, oldest)
    return typical_age / 16, lib.maximum(256 * typical_age, 16 * oldest)
