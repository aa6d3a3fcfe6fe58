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

_LOOKAHEAD = np.linspace(0, 1, 17) ** 2  # where an intensity is looked at, as shares of the time ahead
_LIVES_AHEAD = 16.0  # with no `max_age`
_SOFTNESS = 0.02  # of an intensity limit
_FIRST_INSTANT = 1e-3  # of a life
_LEVEL_STRETCH = 1e-3  # a fall in the room below which its chord would be lost to rounding
_AMPLE_ROOM = 10.0  # in units of the softness: an intensity that ends this far below the limit never reaches it
_HIDDEN_UNITS = 24
_GREATEST_RATE = 1e6  # a life: a new unit's may be infinite
_FIRST_LOG_WAIT = 0.9  # an untrained network replaces at an age of about exp(0.9) - 1 lives
_USUAL_FEATURE = 0.75
_SHARPNESS = 8.0  # of the corner at a wait of nothing


class VirtualAgeLimit(Rule):
    """Replace when the virtual age reaches `limit`. Under minimal repair that is a fixed interval.

    >>> cost = jr.rule_cost(jax.random.key(0), jr.VirtualAgeLimit(2.0), jr.PowerLaw(2.0, 1.0), cost_repair=1,
    ...     cost_replace=4)
    >>> round(float(cost.mean), 1)
    4.0
    """

    limit: Parameter = parameter(time_power=1)

    def wait(self, state: Observed) -> Array:
        return jnp.maximum(self.limit - state.virtual_age, 0.0)


class IntensityLimit(Rule):
    """Replace when the intensity, as the owner believes it to be, reaches `limit`.

    The limit is soft, over a few per cent, so that the wait never jumps where an intensity only just reaches it.

    >>> cost = jr.rule_cost(jax.random.key(0), jr.IntensityLimit(4.0), jr.PowerLaw(2.0, 1.0), cost_repair=1,
    ...     cost_replace=4)
    >>> round(float(cost.mean), 1)
    4.0
    """

    limit: Parameter = parameter(time_power=-1)

    def wait(self, state: Observed) -> Array:
        bounded = jnp.isfinite(state.time_left)
        gaps = jnp.where(bounded, state.time_left, _LIVES_AHEAD * state.life) * _LOOKAHEAD
        # The very first instant is passed over: an intensity that falls with age starts infinite.
        rates = jax.vmap(lambda gap: state.after(gap).intensity)(gaps + _FIRST_INSTANT * state.life * (_LOOKAHEAD == 0))
        room = (1 - jax.lax.cummax(rates) / self.limit) / _SOFTNESS
        # The time spent below the limit: the integral of sigmoid(room), with the room linear between the gaps.
        fall = room[:-1] - room[1:]
        steep = fall > _LEVEL_STRETCH
        chord = (jax.nn.softplus(room[:-1]) - jax.nn.softplus(room[1:])) / jnp.where(steep, fall, 1.0)
        below = jnp.diff(gaps) @ jnp.where(steep, chord, jax.nn.sigmoid((room[:-1] + room[1:]) / 2))
        return jnp.where(~bounded & (room[-1] > _AMPLE_ROOM), jnp.inf, below)


class NthFailure(Rule):
    """Replace straight after the `count`-th failure. It is a whole number, so it is learned by trying each.

    >>> cost = jr.rule_cost(jax.random.key(0), jr.NthFailure(2), jr.Constant(1.0), cost_repair=1, cost_replace=4)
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
        features = jnp.log1p(jnp.stack([state.age / life, state.virtual_age / life, state.failures, rate]))
        # An untrained network gives about a fixed interval. One blind to age would keep a failing unit for ever.
        log_wait = _FIRST_LOG_WAIT - features[0] + self.net(2 * (features - _USUAL_FEATURE))
        # A wait can be nothing, or many lives: this is nearly 0 below 0, and grows exponentially above it.
        return life * jnp.expm1(jax.nn.softplus(_SHARPNESS * log_wait) / _SHARPNESS)
