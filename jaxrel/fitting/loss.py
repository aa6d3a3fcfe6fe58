"""What a fit or a posterior minimises, for either driver of the search.

For the host, the loss is compiled as small kernels, whose shapes do not depend on the size of the
log.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxrel.base.arrays import Real
from jaxrel.compute.compiling import is_small_work, prepared, small_work, to_host
from jaxrel.compute.driving import host_drives, xp
from jaxrel.fitting.space import Priors, Space
from jaxrel.models.blocks import Stack, blocks_of, is_large, stacks_of
from jaxrel.models.history import History
from jaxrel.models.likelihood import history_log_likelihood
from jaxrel.models.parameters import Model, Scales, assign
from jaxrel.numerics.differences import (
    Expansion,
    coarse_points,
    jacobian,
    precise_expansion,
)
from jaxrel.numerics.objectives import CompiledObjective, Objective, Roughly

_CELLS_A_CALL = 2**15
_FEWEST_LANES = 8
_MOST_LANES = 64
_BATCHES_A_CALL = 16

_index = functools.partial(jax.lax.dynamic_index_in_dim, allow_negative_indices=False)
_update = functools.partial(jax.lax.dynamic_update_index_in_dim, allow_negative_indices=False)


class Term(NamedTuple):
    """The likelihood of one block of a log."""

    template: Model
    scales: Scales
    block: History


def _at_points(
    template: Model,
    scales: Scales,
    stack: History,
    blocks: Int[Array, ""],
    points: Float[Array, "most lanes size"],
    batches: Int[Array, ""],
) -> Float[Array, "most lanes 1+size"]:
    """At the first `batches` of points: the loss of the first `blocks`, and then the parameters.

    Both loops are in the kernel, since a call from Python costs as much as a block's arithmetic.
    """
    space = Space(template, scales)

    def with_parameters(z: Array) -> tuple[Model, Array]:
        model = space.model(z)
        return model, space.values_of(model)

    def losses(models: Model, block: History) -> Float[Array, " lanes"]:
        loss = functools.partial(history_log_likelihood, history=block)
        # One point at a time, a long log stays in the cache and what is constant is reused.
        is_long = block.rows > _CELLS_A_CALL // _FEWEST_LANES
        return -(jax.lax.map(loss, models) if is_long else jax.vmap(loss)(models))

    def over_blocks(models: Model) -> Float[Array, " lanes"]:
        def with_block(block: Array, total: Array) -> Array:
            return total + losses(models, _entry(stack, block))

        zeros = jnp.zeros(lanes)
        if depth > 1:
            return jax.lax.fori_loop(0, blocks, with_block, zeros)
        # XLA lifts a lone block out of a loop, and would then evaluate it even for no `blocks`.
        return jax.lax.cond(blocks > 0, with_block, lambda _, total: total, 0, zeros)

    def with_batch(batch: Array, results: Array) -> Array:
        models, parameters = jax.vmap(with_parameters)(_entry(points, batch))
        return _update(results, jnp.column_stack([over_blocks(models), parameters]), batch, 0)

    depth = len(jax.tree.leaves(stack)[0])
    most, lanes, size = points.shape
    return jax.lax.fori_loop(0, batches, with_batch, jnp.zeros((most, lanes, 1 + size)))


def _entry(tree: PyTree, index: Int[Array, ""]) -> PyTree:
    """`take`, without the handling of negative indices, which would be compiled for every leaf."""
    return jax.tree.map(lambda leaf: _index(leaf, index, keepdims=False), tree)


def _around_point(
    term: Term, z: Float[Array, " size"]
) -> tuple[Expansion, Float[Array, " size"], Float[Array, "size size"]]:
    """The expansion of minus a block's log-likelihood; the parameters; and their slopes."""
    space = Space(term.template, term.scales)

    def loss(z: Array) -> tuple[Array, Array]:
        model = space.model(z)
        return -history_log_likelihood(model, term.block), space.values_of(model)

    def gradient(z: Array) -> tuple[tuple[Array, Array], tuple[Array, Array, Array]]:
        (value, parameters), slope = jax.value_and_grad(loss, has_aux=True)(z)
        return (slope, parameters), (value, slope, parameters)

    (hessian, slopes), (value, slope, parameters) = jax.jacfwd(gradient, has_aux=True)(z)
    return (value, slope, hessian), parameters, slopes


def total_of(results: Sequence[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: sum(map(np.asarray, leaves)), *results)


class _StackKernel(NamedTuple):
    at_points: Callable[..., Array]
    blocks: Int[np.ndarray, ""]  # how many of its stack to sum over


class Loss(CompiledObjective):
    """Minus the log-likelihood, or minus the log posterior density if the space has priors.

    The likelihood's derivatives are by autodiff; in `small_work` by differences, unless the log is
    large. No kernel holds a prior, so the same ones serve a model's fit and its posterior.
    """

    def __init__(self, space: Space, history: History, tempering: Real = 1.0) -> None:
        self._space = space
        self._plain = Space(space.template, space.scales)
        self._tempering = tempering
        self._terms = [Term(space.template, space.scales, b.history) for b in blocks_of(history)]
        self._optimised = is_large(history)
        self._by_differences = is_small_work() and not self._optimised
        closed = space.where(lambda slot: slot.domain.closed and not space.priors)
        self.box = np.where(closed, space.lower, -np.inf), np.where(closed, space.upper, np.inf)
        fitting_cache = _CELLS_A_CALL // self._terms[0].block.rows
        lanes = coarse_points(space.size) if self._by_differences else fitting_cache
        self._lanes = min(max(lanes, _FEWEST_LANES), _MOST_LANES)
        self._kernels_at: list[_StackKernel] = []
        self._kernels_around: list[Callable[..., PyTree]] = []

    def kernels(
        self, function: Callable[..., PyTree], *examples: np.ndarray
    ) -> list[Callable[..., PyTree]]:
        """A function of a `Term` and such arrays, compiled for each block."""
        with small_work(not self._optimised):
            return [prepared(function, (term,), examples) for term in self._terms]

    # Not `cached_property`, whose one lock on Python 3.11 would let one model compile at a time.
    @property
    def _at(self) -> list[_StackKernel]:
        if not self._kernels_at:
            stacks = stacks_of([term.block for term in self._terms])
            self._kernels_at = [self._stack_kernel(stack) for stack in stacks]
        return self._kernels_at

    def _stack_kernel(self, stack: Stack) -> _StackKernel:
        fixed = (self._space.template, self._space.scales, stack.histories)
        points = np.zeros((_BATCHES_A_CALL, self._lanes, self._space.size))
        with small_work(not self._optimised):
            kernel = prepared(_at_points, fixed, (stack.filled, points, stack.filled), busy=True)
        return _StackKernel(kernel, stack.filled)

    @property
    def _around(self) -> list[Callable[..., PyTree]]:
        if not self._kernels_around:
            self._kernels_around = self.kernels(_around_point, np.zeros(self._space.size))
        return self._kernels_around

    def _in_plain_space(self, points: Float[Array, "*batch size"]) -> Float[Array, "*batch size"]:
        return self._plain.point_of(self._space, points) if self._space.priors else points

    def values(self, points: Float[Array, "points size"]) -> Float[Array, " points"]:
        losses = total_of([self._evaluated(kernel, points)[:, 0] for kernel in self._at])
        if not self._space.priors:
            return losses
        return self._tempering * losses - self._space.log_prior(points)

    def __call__(self, point: Float[Array, " size"]) -> Float[Array, ""]:
        return self.values(point[None])[0] if self._by_differences else self.expansion(point)[0]

    def expansion(self, point: Float[Array, " size"]) -> Expansion:
        if self._by_differences:
            return precise_expansion(self.values, point, *self.box)
        plain = total_of([kernel(self._in_plain_space(point))[0] for kernel in self._around])
        return self._under_priors(plain, point) if self._space.priors else plain

    def _under_priors(self, plain: Expansion, point: Float[Array, " size"]) -> Expansion:
        """The loss's expansion from the likelihood's, whose quadratic is cheap to difference."""
        value, gradient, hessian = plain
        centre = self._in_plain_space(point)

        def less_value(points: Float[Array, "points size"]) -> Float[Array, " points"]:
            offsets = self._in_plain_space(points) - centre
            rise = xp.sum(offsets * (gradient + offsets @ hessian / 2), axis=1)
            return self._tempering * rise - self._space.log_prior(points)

        rest, slope, curvature = precise_expansion(less_value, point)
        return self._tempering * value + rest, slope, curvature

    @property
    def coarse(self) -> CompiledObjective | None:
        return Roughly(self.values, *self.box) if self._by_differences else None

    def parameters(self, points: Float[Array, "points size"]) -> Float[Array, "points size"]:
        if len(points) == 1 and not self._by_differences:
            return to_host(self._around[0](self._in_plain_space(points[0]))[1])[None]
        return self._evaluated(self._at[0]._replace(blocks=np.asarray(0)), points)[:, 1:]

    def slopes(self, point: Float[Array, " size"]) -> Float[Array, "size size"]:
        """The Jacobian of the parameters."""
        if self._by_differences or self._space.priors:
            return jacobian(self.parameters, point)
        return to_host(self._around[0](point)[2])

    def _evaluated(
        self, kernel: _StackKernel, points: Float[Array, "points size"]
    ) -> Float[Array, "points 1+size"]:
        points = self._in_plain_space(points)
        rows = np.arange(_BATCHES_A_CALL * self._lanes).reshape(-1, self._lanes)
        results = []
        for first in range(0, len(points), rows.size):
            own = points[first : first + rows.size]
            padded = own[np.minimum(rows, len(own) - 1)]
            batches = np.asarray(math.ceil(len(own) / self._lanes))
            results.append(kernel.at_points(kernel.blocks, padded, batches))
        joined = np.concatenate(list(map(np.asarray, results)))
        return xp.asarray(joined.reshape(-1, joined.shape[-1])[: len(points)])


class CompiledSpace(Space):
    """A space for the host, whose models come from the kernels of its `loss`."""

    loss: Loss

    def model(self, z: Float[Array, " size"], uncoupled: None = None) -> Model:  # type: ignore[override]
        return self.with_numbers(self.split(self.loss.parameters(z[None])[0]))

    def models(self, points: Float[Array, "points size"]) -> Model:
        size = len(points)
        model = jax.tree.map(lambda leaf: np.full((size, *np.shape(leaf)), leaf), self.template)
        for slot, values in zip(self.slots, self.split(self.loss.parameters(points)), strict=True):
            model = assign(model, slot.path, values)
        return model

    def slopes(self, z: Float[Array, " size"]) -> Float[Array, "size size"]:
        return self.loss.slopes(z)


def space_and_loss(
    model: Model, history: History, priors: Priors = None, tempering: Real = 1.0
) -> tuple[Space, Objective]:
    """The coordinates of a model, and the loss in them, for the driver in force."""
    if not host_drives():
        space = Space.of(model, history, priors)
        return space, loss_in(space, history, tempering)
    hosted = CompiledSpace.of(model, history, priors)
    hosted.loss = Loss(hosted, history, tempering)
    return hosted, hosted.loss


def loss_in(space: Space, history: History, tempering: Real = 1.0) -> Objective:
    """Minus the log-likelihood, or minus the log posterior density if the space has priors."""
    if host_drives():
        return Loss(space, history, tempering)

    def loss(z: Array) -> Array:
        log_likelihood = history_log_likelihood(space.model(z), history)
        return -tempering * log_likelihood - space.log_prior(z) if space.priors else -log_likelihood

    return loss
