"""MCMC with NumPyro's kernels, on vectorised chains."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxrel.base.arrays import require, require_count
from jaxrel.base.display import progress_bar
from jaxrel.base.errors import InputError
from jaxrel.beliefs.draws import Draws
from jaxrel.beliefs.target import Target, bind_unknown, gaussian_approximation
from jaxrel.compute.compiling import compiled
from jaxrel.compute.derivatives import no_derivative
from jaxrel.compute.status import Status, warn_if_failed
from jaxrel.compute.trees import strongly_typed
from jaxrel.data.events import Events
from jaxrel.models.intensities.intensity import components_of
from jaxrel.models.parameters import Model, free_slots
from jaxrel.models.process import as_process
from jaxrel.models.wear.wear import Wear
from jaxrel.numerics.convergence import r_hat_and_ess
from jaxrel.tables.readings import Readings

# Chains advance this many draws a call, so that one compiled program serves any length and progress
# can be shown.
_SEGMENT = 50
_FEW_PARAMETERS = 3
_WORST_R_HAT = 1.02
_FEWEST_EFFECTIVE = 200
_MOST_DIVERGING = 0.005


class _Run(NamedTuple):
    target: Target
    method: str
    warmup: int
    target_accept: float
    mode: Any = None
    root: Any = None


def sample(
    key: PRNGKeyArray,
    model: Model,
    events: Events | Readings,
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    method: Literal["nuts", "gibbs"] | None = None,
    target_accept: float | None = None,
    progress: bool | None = None,
) -> Draws:
    """Draw from the posterior of the parameters that `model` leaves out or gives priors for.

    `"nuts"` sums hidden causes out; `"gibbs"` draws them, and takes Metropolis steps. By default
    Gibbs serves up to three parameters of one component, where it is several times faster, and NUTS
    the rest. `draws` and `warmup` count for each chain. `target_accept` is for NUTS: by default
    0.95 for a superposition and otherwise 0.85.

    >>> log = jr.Events.from_times([1.0, 2.0, 3.0, 5.0], end=8.0)
    >>> draws = jr.sample(jax.random.key(0), jr.Constant(), log)
    >>> bool(draws.ok), round(float(draws.expect(lambda model: model.rate)), 1)
    (True, 0.5)
    """
    target = bind_unknown(model, events)
    target = no_derivative("sample", "through its draws. Use `laplace`", target)
    if isinstance(model, Wear) and method == "gibbs":
        raise InputError("`method='gibbs'` is for failures. Wear is sampled by NUTS.")
    if method is None:
        few = sum(len(slot.labels) for slot in free_slots(target.model)) <= _FEW_PARAMETERS
        few &= not isinstance(model, Wear)
        method = "gibbs" if few and target_accept is None and not _superposed(model) else "nuts"
    if method not in ("nuts", "gibbs"):
        raise InputError(f"`method` must be 'nuts' or 'gibbs', not {method!r}.")
    require_count("chains", chains, 1)
    require_count("draws", draws, 4)
    require_count("warmup", warmup, 0)
    if target_accept is None:
        target_accept = 0.95 if _superposed(model) else 0.85
    require("target_accept", target_accept, 0, 1, strict=True)
    run = _Run(target, method, int(warmup), target_accept)
    mode, root, state = _begin(key, run, int(chains))
    run = run._replace(mode=mode, root=root)
    parts = []
    segments = math.ceil((warmup + draws) / _SEGMENT)
    with progress_bar("Sampling", segments, progress) as advance:
        for _ in range(segments):
            state, part = _advance(run, state)
            parts.append(jax.block_until_ready(part))
            advance()
    return warn_if_failed(_collect(run.target, parts, int(warmup), int(draws)))


def _superposed(model: Model) -> bool:
    return not isinstance(model, Wear) and len(components_of(as_process(model).intensity)) > 1


def _thinning(run: _Run) -> int:
    """Transitions a draw. NUTS is slow in the corner where one of two components vanishes."""
    return 2 if run.method == "nuts" and _superposed(run.target.model) else 1


def _kernel(run: _Run) -> tuple[Any, Callable[[Array], Array]]:
    """The kernel, and the map from its position to the standard coordinates."""
    space = run.target.space()
    if run.method == "gibbs":
        from jaxrel.beliefs.gibbs import Gibbs

        return Gibbs(run.target, space, run.root, run.warmup), lambda z: z
    from numpyro.infer import NUTS

    # Whitened by the Laplace approximation, the posterior needs little tuning.
    def coordinates(white: Array) -> Array:
        return run.mode + jnp.sum(run.root * white, axis=1)

    loss = run.target.loss(space)
    options = {"dense_mass": True, "step_size": 0.5, "target_accept_prob": run.target_accept}
    return NUTS(potential_fn=lambda white: loss(coordinates(white)), **options), coordinates


@compiled
def _begin(key: PRNGKeyArray, run: _Run, chains: int) -> tuple[Array, Array, PyTree]:
    space = run.target.space()
    loss = run.target.loss(space)
    mode, root, _ = gaussian_approximation(space, loss)
    kernel, _ = _kernel(run._replace(mode=mode, root=root))

    def begin(key: PRNGKeyArray) -> PyTree:
        start_key, key = jax.random.split(key)
        white = jax.random.uniform(start_key, mode.shape, minval=-1.5, maxval=1.5)
        white = jnp.where(loss(mode + root @ white) < loss(mode) + 50, white, 0.01 * white)
        position = white if run.method == "nuts" else mode + root @ white
        return kernel.init(key, run.warmup * _thinning(run), position, (), {})

    state = jax.vmap(begin)(jax.random.split(key, chains))
    return mode, root, strongly_typed(state)


@compiled
def _advance(run: _Run, states: PyTree) -> tuple[PyTree, tuple[Array, Array]]:
    kernel, coordinates = _kernel(run)
    thinning = _thinning(run)
    # NumPyro builds its step function here.
    kernel.init(jax.random.key(0), run.warmup * thinning, run.mode, (), {})

    def transition(state: PyTree, _: None) -> tuple[PyTree, Array]:
        state = kernel.sample(state, (), {})
        return state, state.diverging

    def step(state: PyTree, _: None) -> tuple[PyTree, tuple[Array, Array]]:
        state, diverging = jax.lax.scan(transition, state, length=thinning)
        return state, (coordinates(state.z), jnp.sum(diverging))

    segment = jax.vmap(lambda state: jax.lax.scan(step, state, length=_SEGMENT))
    return strongly_typed(segment(states))


@compiled
def _collect(target: Target, parts: list[tuple[Array, Array]], warmup: int, draws: int) -> Draws:
    kept = slice(warmup, warmup + draws)
    z, diverging = jax.tree.map(lambda *pieces: jnp.concatenate(pieces, axis=1)[:, kept], *parts)
    space = target.space()
    r_hat, ess = jax.vmap(r_hat_and_ess, 2)(jax.vmap(jax.vmap(space.values))(z))
    mixed = (r_hat.max() < _WORST_R_HAT) & (ess.min() > _FEWEST_EFFECTIVE)
    mixed &= diverging.mean() <= _MOST_DIVERGING
    return Draws(
        models=jax.vmap(space.model)(z.reshape(-1, z.shape[-1])),
        diverging=diverging,
        r_hat=dict(zip(space.names, r_hat, strict=True)),
        ess=dict(zip(space.names, ess, strict=True)),
        status=jnp.where(mixed, Status.CONVERGED, Status.INACCURATE),
        names=space.names,
    )
