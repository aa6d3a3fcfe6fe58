"""Rank-normalised split R-hat and effective sample size (Vehtari and others, 2021), in JAX."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def _normal_scores(values: Float[Array, "chains draws"]) -> Float[Array, "chains draws"]:
    ordered = jnp.sort(values.ravel())
    below = jnp.searchsorted(ordered, values, "left")
    at_or_below = jnp.searchsorted(ordered, values, "right")
    ranks = (below + at_or_below + 1.0) / 2
    return jax.scipy.special.ndtri((ranks.astype(float) - 0.375) / (values.size + 0.25))


def r_hat_and_ess(draws: Float[Array, "chains draws"]) -> tuple[Array, Array]:
    """R-hat, the worse of the bulk's and the tails'; and the bulk effective sample size."""
    length = draws.shape[1] // 2
    halves = jnp.concatenate([draws[:, :length], draws[:, -length:]])
    # Distances from the median show chains that agree on the centre but not on the spread.
    folded = jnp.abs(halves - jnp.median(halves))
    r_hats, sizes = jax.vmap(_r_hat_and_size)(jnp.stack([halves, folded]))
    return jnp.max(r_hats), sizes[0]


def _r_hat_and_size(draws: Float[Array, "chains draws"]) -> tuple[Array, Array]:
    scores = _normal_scores(draws)
    length = scores.shape[1]
    means = jnp.mean(scores, axis=1, keepdims=True)
    spectrum = jnp.fft.rfft(scores - means, 2 * length)
    covariance = jnp.mean(jnp.fft.irfft(jnp.abs(spectrum) ** 2)[:, :length], axis=0) / length
    within = covariance[0] * length / (length - 1)
    pooled = covariance[0] + jnp.var(means, ddof=1)
    correlation = (1 - (within - covariance) / pooled).at[0].set(1.0)
    # Geyer's rule: sums of neighbouring correlations are positive and falling. The rest is noise.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    pairs = jnp.maximum(jax.lax.cummin(pairs), 0.0)
    autocorrelation_time = jnp.maximum(2 * jnp.sum(pairs) - 1, 1 / jnp.log10(scores.size))
    return jnp.sqrt(pooled / within), scores.size / autocorrelation_time
