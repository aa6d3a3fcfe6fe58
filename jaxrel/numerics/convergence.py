"""Rank-normalised split R-hat and effective sample size (Vehtari and others, 2021), in a form that compiles."""

import jax
import jax.numpy as jnp
from jaxtyping import Array


def mixing(draws: Array) -> tuple[Array, Array]:
    """R-hat and the bulk effective sample size of one quantity, from an array of (chain, draw)."""
    length = draws.shape[1] // 2
    halves = jnp.concatenate([draws[:, :length], draws[:, -length:]])
    ordered = jnp.sort(halves.ravel())
    ranks = (jnp.searchsorted(ordered, halves, "left") + jnp.searchsorted(ordered, halves, "right") + 1.0) / 2
    scores = jax.scipy.special.ndtri((ranks.astype(float) - 0.375) / (halves.size + 0.25))

    means = jnp.mean(scores, axis=1, keepdims=True)
    spectrum = jnp.fft.rfft(scores - means, 2 * length)
    covariance = jnp.mean(jnp.fft.irfft(jnp.abs(spectrum) ** 2)[:, :length], axis=0) / length
    within = covariance[0] * length / (length - 1)
    pooled = covariance[0] + jnp.var(means, ddof=1)
    correlation = (1 - (within - covariance) / pooled).at[0].set(1.0)
    # Geyer's rule: sums of neighbouring correlations are positive and falling, and beyond that they are noise.
    pairs = jnp.maximum(jax.lax.cummin(correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)), 0.0)
    return jnp.sqrt(pooled / within), halves.size / jnp.maximum(2 * jnp.sum(pairs) - 1, 1 / jnp.log10(halves.size))
