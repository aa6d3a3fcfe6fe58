"""The built-in rules."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jaxrel.models.networks import Network
from jaxrel.models.parameters import Parameter, parameter, weights
from jaxrel.models.rule import Observed, Rule

# Where an intensity is looked at, as shares of the time ahead.
_LOOKAHEAD = np.linspace(0, 1, 17) ** 2
_LIVES_AHEAD = 16.0  # with no `max_age`
_SOFTNESS = 0.02  # of an intensity limit
_FIRST_INSTANT = 1e-3  # of a life
_LEVEL_STRETCH = 1e-3  # a fall in the room below which its chord would be lost to rounding
# An intensity that ends this far below the limit, in units of the softness, never reaches it.
_AMPLE_ROOM = 10.0
_HIDDEN_UNITS = 24
_GREATEST_RATE = 1e6  # in failures a life: a new unit's may be infinite
_FIRST_LOG_WAIT = 0.9  # an untrained network replaces at an age of about exp(0.9) - 1 lives
_TYPICAL_FEATURE = 0.75
_SHARPNESS = 8.0  # of the corner at a wait of nothing


class VirtualAgeLimit(Rule):
    """Replace when the virtual age reaches `limit`. Under minimal repair that is a fixed interval.

    >>> rule, model = jr.VirtualAgeLimit(2.0), jr.PowerLaw(2.0, 1.0)
    >>> cost = jr.rule_cost(jax.random.key(0), rule, model, cost_repair=1, cost_replace=4)
    >>> round(float(cost.mean), 1)
    4.0
    """

    limit: Parameter = parameter(time_power=1)

    def wait(self, state: Observed) -> Array:
        return jnp.maximum(self.limit - state.virtual_age, 0.0)


class IntensityLimit(Rule):
    """Replace when the intensity, as the owner believes it to be, reaches `limit`.

    The limit is soft, over a few per cent, so that the wait never jumps where an intensity only
    just reaches it.

    >>> rule, model = jr.IntensityLimit(4.0), jr.PowerLaw(2.0, 1.0)
    >>> cost = jr.rule_cost(jax.random.key(0), rule, model, cost_repair=1, cost_replace=4)
    >>> round(float(cost.mean), 1)
    4.0
    """

    limit: Parameter = parameter(time_power=-1)

    def wait(self, state: Observed) -> Array:
        bounded = jnp.isfinite(state.time_left)
        gaps = jnp.where(bounded, state.time_left, _LIVES_AHEAD * state.life) * _LOOKAHEAD
        # The very first instant is passed over: an intensity that falls with age starts infinite.
        looks = gaps + jnp.where(_LOOKAHEAD == 0, _FIRST_INSTANT * state.life, 0.0)
        rates = jax.vmap(lambda gap: state.after(gap).intensity)(looks)
        room = (1 - jax.lax.cummax(rates) / self.limit) / _SOFTNESS
        # The time below the limit is the integral of sigmoid(room), with the room linear between
        # the gaps.
        before, after = room[:-1], room[1:]
        fall = before - after
        steep = fall > _LEVEL_STRETCH
        chord = (jax.nn.softplus(before) - jax.nn.softplus(after)) / jnp.where(steep, fall, 1.0)
        below = jnp.diff(gaps) @ jnp.where(steep, chord, jax.nn.sigmoid((before + after) / 2))
        return jnp.where(~bounded & (room[-1] > _AMPLE_ROOM), jnp.inf, below)


class NthFailure(Rule):
    """Replace straight after the `count`-th failure. That whole number is learned by trying each.

    >>> rule, model = jr.NthFailure(2), jr.Constant(1.0)
    >>> cost = jr.rule_cost(jax.random.key(0), rule, model, cost_repair=1, cost_replace=4)
    >>> round(float(cost.mean))
    3
    """

    count: Parameter = parameter()

    def wait(self, state: Observed) -> Array:
        return jnp.where(state.failures < self.count, jnp.inf, 0.0)

    def allowed_values(self, field: str) -> Float[np.ndarray, " trials"]:
        return np.append(np.arange(1.0, 21), [23, 26, 30, 35, 42, 50, 64, 100])


class NeuralRule(Rule):
    """A small network, from the age, the virtual age, the failures and the intensity to the wait.

    It measures time in the model's own life, so it needs no scaling. `key` draws its first weights.

    >>> jr.NeuralRule(jax.random.key(0)).net.width_size
    24
    """

    net: Network = weights()

    def __init__(self, key: PRNGKeyArray) -> None:
        self.net = eqx.nn.MLP(4, "scalar", _HIDDEN_UNITS, 1, activation=jnp.tanh, key=key)  # type: ignore[assignment]

    def wait(self, state: Observed) -> Array:
        life = state.life
        rate = jnp.minimum(state.intensity * life, _GREATEST_RATE)
        inputs = [state.age / life, state.virtual_age / life, state.failures, rate]
        features = jnp.log1p(jnp.stack(inputs))
        # An untrained network gives about a fixed interval. One blind to age would keep a failing
        # unit for ever.
        log_wait = _FIRST_LOG_WAIT - features[0] + self.net(2 * (features - _TYPICAL_FEATURE))
        # A wait can be nothing or many lives: this is nearly 0 below 0, and exponential above it.
        return life * jnp.expm1(jax.nn.softplus(_SHARPNESS * log_wait) / _SHARPNESS)
