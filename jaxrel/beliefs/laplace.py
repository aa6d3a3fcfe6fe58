"""The Laplace approximation, corrected by the true posterior."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxrel.base.arrays import Real, namespace
from jaxrel.base.errors import InputError
from jaxrel.beliefs.belief import Belief, Detail, Mixture, OfModel
from jaxrel.beliefs.small_logs import defensive_nodes, orthogonal_level, with_defensive_nodes
from jaxrel.beliefs.target import Target, bind_unknown, gaussian_approximation
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled, host_may_drive, to_host
from jaxrel.compute.driving import driven_by_host, host_drives, scan, xp
from jaxrel.compute.status import Result, Status, warn_if_failed
from jaxrel.compute.tracing import closed
from jaxrel.compute.trees import changed, first_match, frozen, nan_to_inf, take
from jaxrel.data.events import Events
from jaxrel.fitting.loss import space_and_loss
from jaxrel.models.binding import bind
from jaxrel.models.history import History
from jaxrel.models.likelihood import history_log_likelihood
from jaxrel.models.parameters import Model, parameter_values, slots
from jaxrel.numerics.distributions import is_distribution
from jaxrel.numerics.implicit import reuse
from jaxrel.numerics.linear import cholesky
from jaxrel.numerics.mesh import Mesh
from jaxrel.numerics.objectives import Objective, values_at
from jaxrel.numerics.special import logsumexp, softmax
from jaxrel.tables.readings import Readings

_FEWEST_EFFECTIVE_NODES = 25
_POOR_COVER = 0.2  # the share of the nodes that must be effective, or a candidate is tried again
_SECOND_TRIAL = 1021  # nodes
# More failures pin a level and a shape so tightly that one such node would take all the weight.
_MOST_FAILURES_RETRIED = 4000
_NEGLIGIBLE = -200.0  # a log density, relative to the greatest
_MANY_CELLS = 50_000  # rows, times the hidden states of each


class Laplace(Result, Belief):
    """A posterior as quadrature nodes, placed by the Hessian at the `mode` and weighted exactly.

    Gaussian weights would not do: under a Gaussian on log(shape), the expected number of failures
    is infinite.

    >>> belief = jr.laplace(jr.Constant(), jr.Events.from_times([1.0, 2.0, 3.0, 5.0], end=8.0))
    >>> isinstance(belief, jr.Laplace), list(belief.intervals())
    (True, ['rate'])
    """

    mode: Model
    nodes: Mixture
    few_nodes: Mixture
    log_evidence: Float[Array, ""]
    status: Int[Array, ""]
    names: tuple[str, ...] = eqx.field(static=True)

    status_messages = {
        Status.CONVERGED: "The posterior is well covered by its nodes.",
        Status.INVALID: (
            "The posterior has no usable mode. Check the priors and the fixed parameters."
        ),
        Status.INACCURATE: (
            "The posterior is far from Gaussian, so few nodes carry its weight. "
            "Use `sample` instead."
        ),
    }

    def expect(self, function: OfModel) -> PyTree:
        return self.nodes.expect(function)

    def update(self, events: Events) -> "Laplace":
        """Reweight the nodes by further, independent data, which say no more than those before."""
        return warn_if_failed(reweighted(self, events))

    def _parameters(self, model: Model) -> dict[str, Real]:
        return parameter_values(model, self.names)

    def as_mixture(self, detail: Detail) -> Mixture:
        return self.few_nodes if detail == "coarse" else self.nodes

    def typical_model(self) -> Any:
        return self.mode

    def is_usable(self) -> Real:
        return namespace(self.status).asarray(self.status) != Status.INVALID


def laplace(model: Model, events: Events | Readings) -> Laplace:
    """The posterior of the parameters that `model` leaves out or gives priors for, as a belief.

    >>> belief = jr.laplace(jr.Constant(), jr.Events.from_times([1.0, 2.0, 3.0, 5.0], end=8.0))
    >>> round(float(belief.expect(lambda model: model.rate)), 2)
    0.5
    """
    return warn_if_failed(posterior(bind_unknown(model, events)))


def _node_counts(dimensions: int, target: Target) -> tuple[int, int, int]:
    """Lattice sizes: to place the nodes, for the belief, and for its coarse form.

    Much data need fewer. So do the narrower priors under which models are compared, and they vary
    with nothing else.
    """
    narrow = target.priors == "default"
    if dimensions == 1:
        return (64, 64, 24) if narrow else (64, 256, 24)
    if narrow and dimensions > 3:
        return 233, 1021, 101
    if narrow or target.history.cells > _MANY_CELLS:
        return (55, 233, 55) if dimensions == 2 else (101, 509, 101)
    if dimensions == 2:
        return 233, 987, 55
    return 1021, (4093 if dimensions <= 5 else 8191), 101


def _log_densities(loss: Objective, points: Array, mode: Array) -> tuple[Array, Array]:
    """The log posterior at each point; and the points, with the mode in place of any of no weight.

    A function of such a point could be NaN, and spoil a weighted sum.
    """
    values = -nan_to_inf(values_at(frozen(loss), frozen(points)))
    alive = values > xp.max(values) + _NEGLIGIBLE
    points = xp.where(alive[:, None], points, mode)
    values = reuse(values, lambda loss, points: -values_at(loss, points), loss, points)
    return xp.where(alive, values, -xp.inf), points


def posterior(target: Target) -> Laplace:
    """The posterior. The host drives a candidate's search, with the kernels of its fit."""
    own_priors = any(is_distribution(slot.value) for slot in slots(target.model))
    if target.priors == "default" and not own_priors and host_may_drive(target):
        with driven_by_host():
            return _posterior(to_host(target))
    return _compiled_posterior(target)


def _posterior(target: Target) -> Laplace:
    space, plain_loss = space_and_loss(
        target.model, target.history, target.priors, target.tempering
    )
    dimensions = space.size
    reparameterize = orthogonal_level(target, space)
    to_standard = reparameterize or (lambda u: u)
    loss = plain_loss if reparameterize is None else lambda u: plain_loss(to_standard(u))
    loss = closed(loss, xp.zeros(dimensions))
    mode, root, found = gaussian_approximation(space, loss)
    trial, full, few = _node_counts(dimensions, target)
    long_tails = target.priors == "weak" and dimensions in (2, 3)

    def recentred(mesh: Mesh, nodes: int) -> Mesh:
        """A skewed posterior lies away from its mode, so move to its mean and covariance."""

        def step(mesh: Mesh, _: Array) -> tuple[Mesh, None]:
            points, log_density = mesh.nodes(nodes)
            values, points = _log_densities(loss, points, mode)
            return _moment_matched(mesh, points, softmax(values - log_density)), None

        return scan(step, mesh, np.arange(2))[0]

    def weighed(mesh: Mesh) -> tuple[Float[Array, "points size"], Float[Array, " points"]]:
        """The nodes of the belief and then those of its coarse form, with their log-weights."""
        pairs = zip(mesh.nodes(full), mesh.nodes(few), strict=True)
        points, log_density = map(xp.concatenate, pairs)
        if defensive_nodes(target, space):
            points, log_density = with_defensive_nodes(target, space, mesh, points, full)
        values, points = _log_densities(loss, points, mode)
        return points, values - log_density

    points, values = weighed(recentred(Mesh(mode, root, long_tails), trial))
    failures = target.tempering * target.history.n_failures
    may_retry = host_drives() and failures <= _MOST_FAILURES_RETRIED
    if may_retry and _effective(values[:-few]) < _POOR_COVER * full:
        # The mode may be one of several. Start again from a mesh as wide as the priors.
        wide = Mesh(mode, cholesky(root @ root.T + xp.eye(dimensions) / 2), long_tails)
        again = weighed(recentred(wide, _SECOND_TRIAL))
        if _effective(again[1][:-few]) > _effective(values[:-few]):
            points, values = again
    models = space.models(points if reparameterize is None else batch_map(reparameterize, points))
    size = len(points) - few
    nodes = Mixture(take(models, slice(size)), softmax(values[:size]))
    few_nodes = Mixture(take(models, slice(size, None)), softmax(values[size:]))
    return Laplace(
        mode=space.model(to_standard(mode)),
        nodes=nodes,
        few_nodes=few_nodes,
        log_evidence=logsumexp(values[:size]),
        status=_status(nodes, found),
        names=space.names,
    )


_compiled_posterior = compiled(_posterior)


def _moment_matched(
    mesh: Mesh, points: Float[Array, "points size"], weights: Float[Array, " points"]
) -> Mesh:
    mean = weights @ points
    spread = (points - mean).T * weights @ (points - mean)
    # With few effective nodes, their covariance is shrunk towards the last one.
    share = 1 / (1 + 2 * len(mean) * xp.sum(weights**2))
    covariance = share * spread + (1 - share) * mesh.root @ mesh.root.T
    return Mesh(mean, cholesky(covariance), mesh.long_tails)


def _effective(log_weights: Float[Array, " nodes"]) -> Array:
    """The effective sample size."""
    return 1 / xp.sum(softmax(log_weights) ** 2)


def _status(nodes: Mixture, found: Real) -> Array:
    effective = 1 / xp.sum(nodes.weights**2)
    cases = [
        (~(found & xp.isfinite(effective)), Status.INVALID),
        (effective < _FEWEST_EFFECTIVE_NODES, Status.INACCURATE),
    ]
    return first_match(cases, Status.CONVERGED)


def reweighted(belief: Laplace, events: Events, tempering: float = 1.0) -> Laplace:
    """The belief after further data, whose likelihood is raised to the power `tempering`."""
    model, history = bind(belief.mode, events)
    if parameter_values(model).keys() != parameter_values(belief.mode).keys():
        raise InputError("The new log's covariates differ from those of the belief.")
    return _updated(belief, history, np.asarray(tempering))


@compiled
def _updated(belief: Laplace, history: History, tempering: Real) -> Laplace:
    def reweigh(nodes: Mixture) -> tuple[Mixture, Array]:
        gain = batch_map(lambda model: history_log_likelihood(model, history), nodes.models)
        gain = -nan_to_inf(-gain)
        alive = nodes.weights > 0
        log_weights = jnp.log(jnp.where(alive, nodes.weights, 1.0))
        values = jnp.where(alive, log_weights + tempering * gain, -jnp.inf)
        return Mixture(nodes.models, jax.nn.softmax(values)), jax.nn.logsumexp(values)

    nodes, gain = reweigh(belief.nodes)
    few_nodes, _ = reweigh(belief.few_nodes)
    return changed(
        belief,
        mode=nodes.typical_model(),
        nodes=nodes,
        few_nodes=few_nodes,
        log_evidence=belief.log_evidence + gain,
        status=_status(nodes, belief.is_usable()),
    )
