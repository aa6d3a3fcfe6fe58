"""The posterior density: the boundary between a model and the Bayesian methods."""

import itertools
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.base.arrays import Real, is_concrete
from jaxrel.base.errors import InputError, listing, warn
from jaxrel.compute.driving import xp
from jaxrel.compute.status import Status
from jaxrel.compute.trees import frozen
from jaxrel.data.events import Events
from jaxrel.fitting.climbing import best_minimum
from jaxrel.fitting.loss import loss_in
from jaxrel.fitting.space import Priors, Space
from jaxrel.models.binding import bind
from jaxrel.models.history import History
from jaxrel.models.intensities.families import Constant
from jaxrel.models.intensities.intensity import components_of
from jaxrel.models.networks import Network
from jaxrel.models.parameters import Model, free_slots, slots
from jaxrel.models.process import as_process
from jaxrel.models.wear.wear import Wear
from jaxrel.numerics.implicit import implicit, value_and_hessian
from jaxrel.numerics.linear import cholesky, solve
from jaxrel.numerics.objectives import Objective
from jaxrel.tables.readings import Readings


class Target(eqx.Module):
    model: Model
    history: History
    priors: Priors = eqx.field(static=True, default="weak")
    tempering: Real = 1.0  # the power of the likelihood: below 1 where failures come in clusters

    def space(self, *, couple_priors: bool = True) -> Space:
        return Space.of(self.model, self.history, self.priors, couple_priors=couple_priors)

    def loss(self, space: Space) -> Objective:
        """Minus the log posterior density of the standard coordinates."""
        return loss_in(space, self.history, self.tempering)


def bind_unknown(model: Model, events: Events | Readings, *, by_row: bool = False) -> Target:
    """A model with parameters left to infer, laid beside its log."""
    model, history = bind(model, events, by_row=by_row)
    if networks := [slot.name for slot in slots(model) if isinstance(slot.value, Network)]:
        raise InputError(
            f"{listing(networks)} is a network, whose weights have no prior and too many peaks for "
            "this method. Use `fit`; or draw them yourself, and pass the draws to "
            "`belief_from_draws`."
        )
    if not free_slots(model):
        raise InputError(
            "Every parameter of `model` is fixed, so it is a belief already. "
            "Leave one out, or give a prior."
        )
    if not isinstance(model, Wear):
        _warn_of_twins(model)
    return Target(model, history)


def _warn_of_twins(model: Model) -> None:
    parts = [part for part in components_of(as_process(model).intensity) if free_slots(part)]
    for first, second in itertools.combinations(parts, 2):
        alike = is_concrete(first, second) and bool(eqx.tree_equal(first, second))
        if type(first) is type(second) and (alike or isinstance(first, Constant)):
            warn(
                f"Two {type(first).__name__} components cannot be told apart: "
                "only their sum is identified. Give them priors that differ, or drop one."
            )
            return


def gaussian_approximation(space: Space, loss: Objective) -> tuple[Array, Array, Array]:
    """The mode, a triangular root of the inverse Hessian there, and whether a mode was found."""
    found, _ = best_minimum(space, loss)
    size = len(found.point)
    mode = implicit(loss, found.point, xp.full(size, found.status == Status.CONVERGED))
    _, hessian = value_and_hessian(loss, mode, (found.value, found.hessian))
    usable = xp.isfinite(cholesky(frozen(hessian))).all()
    factor = cholesky(xp.where(usable, hessian, xp.eye(size)))
    return mode, solve(factor, xp.eye(size)).T, found.status != Status.INVALID


def numpyro_model(model: Model, events: Events) -> Callable[[], Model]:
    """The NumPyro model that `sample` draws from, for your own inference.

    Its one latent site, `"coordinates"`, is unbounded and of order 1. Each parameter is a
    deterministic site under its own name, and the function returns the jaxrel model with numbers in
    it.

    >>> from numpyro import handlers
    >>> program = jr.numpyro_model(jr.Constant(), jr.Events.from_times([1.0, 2.0]))
    >>> sorted(handlers.trace(handlers.seed(program, 0)).get_trace())
    ['coordinates', 'posterior', 'rate']
    """
    import numpyro
    import numpyro.distributions as dist

    target = bind_unknown(model, events)

    def program() -> Model:
        space = target.space()
        reference = dist.Normal(jnp.zeros(space.size), 1.0).to_event(1)
        z = numpyro.sample("coordinates", reference)
        numpyro.factor("posterior", -target.loss(space)(z) - reference.log_prob(z))
        for name, value in zip(space.names, space.values(z), strict=True):
            numpyro.deterministic(name, value)
        return space.model(z)

    return program
