"""Cutting continuous wear into grades."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real
from jaxrel.base.errors import InputError
from jaxrel.beliefs.belief import Belief, weighted_sum
from jaxrel.beliefs.sigma_points import condensed_wear
from jaxrel.models.wear.wear import Wear


def grade_transition(
    belief: Belief, edges: Float[Array, " edges"], step: Real
) -> Float[Array, "grades grades"]:
    """Of a life's steps from each grade, the share that end in each. No step goes back."""
    if not isinstance(belief.example_model(), Wear):
        raise InputError("`model` must be `GammaWear` or `WienerWear`, or a belief about them.")

    def of_model(model: Wear) -> Array:
        return model.over_units(lambda unit: _moves(unit, edges, step))

    kinds = ((share, condensed_wear(kind)) for share, kind in belief.by_kind())
    moves = weighted_sum((share, kind.expect_coarsely(of_model)) for share, kind in kinds)
    moves = jnp.maximum(jnp.triu(moves), 0.0)
    # From a grade that every unit skips, a part goes as far as a new one would, or to the next.
    grades = np.arange(len(edges) + 1)
    reached = np.maximum(grades, grades[1:, None])
    moves += jnp.finfo(float).eps * (moves[0] @ np.eye(len(grades))[reached])
    return jnp.vstack([moves / moves.sum(axis=1, keepdims=True), np.eye(len(edges) + 1)[-1]])


def _moves(model: Wear, edges: Float[Array, " edges"], step: Real) -> Float[Array, "edges grades"]:
    """The expected number of steps in a life from each working grade to each grade."""

    def from_below(edge: Array) -> Float[Array, " grades"]:
        """The steps that begin below this edge: all, and those that end at or past each edge."""
        steps = model.steps_until(edge, step)
        waiting = model.waiting(edge, 2 * edges[-1], steps, model.wear_nodes)
        distances = jnp.maximum(edges, edge)[:, None, None] - waiting.wear
        past = 1 - model.below(distances, steps.length[:, None])
        passing = jnp.sum(waiting.weights * past, axis=2) @ steps.weight
        return jnp.append(steps.weight @ waiting.share, passing)

    at_least = jnp.diff(jax.vmap(from_below)(edges), axis=0, prepend=0.0)
    # Every step from a grade ends at that grade or beyond.
    at_least = jnp.where(np.tri(len(edges), len(edges) + 1) > 0, at_least[:, :1], at_least)
    return -jnp.diff(at_least, axis=1, append=0.0)
