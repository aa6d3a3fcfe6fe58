"""Which of several uncertain inputs drives a result, over the whole of their ranges."""

import math
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from jaxrel.base.arrays import Scalar, require_count
from jaxrel.base.errors import InputError, warn
from jaxrel.compute.status import Result, Status
from jaxrel.compute.trees import is_being_transformed
from jaxrel.decisions.pick_freeze import over_design
from jaxrel.decisions.uncertain_inputs import Drawn, drawn
from jaxrel.numerics.sobol import REPLICATES, Estimates, estimated, scrambled_points

_FEWEST_POINTS = 16  # in a replicate
_MOST_LEFT_OUT = 0.01  # of the points
_HEAVY_TAIL = 0.2  # the share of the variance in one value, beyond which no error can be trusted
_ROUNDING = 1e-13  # a spread of this share of the mean is none
_SURE = 3.0  # standard errors


class GlobalSensitivity(Result):
    """Sobol indices: shares of the variance of a result, by the name of each input.

    `first` is the share that knowing that input alone would remove. `total` is the share that
    would remain if all the others were known. `total_bound` estimates an upper bound on it from
    gradients, and is infinite where they give none. Of the `scenarios`, so many `failed`: they gave
    NaN or infinity, and are left out.

    >>> found = jr.global_sensitivity(jax.random.key(0), lambda a, b: a, a=(0, 1), b=(0, 1))
    >>> isinstance(found, jr.GlobalSensitivity), found.total["b"], found.failed
    (True, 0.0, 0)
    """

    first: dict[str, float]
    total: dict[str, float]
    first_stderr: dict[str, float]
    total_stderr: dict[str, float]
    total_bound: dict[str, float]
    mean: float
    variance: float
    scenarios: int
    failed: int
    status: Int[np.ndarray, ""]

    status_messages = {
        Status.CONVERGED: "Each index is a share of the result's variance.",
        Status.INVALID: "Too few scenarios gave a number to estimate anything.",
        Status.UNIDENTIFIED: "The result does not vary, so no input has a share of it.",
        Status.INACCURATE: (
            "The indices describe only the scenarios that gave a number. Narrow the inputs, or "
            "give `optimize` an upper bound, so that it does not answer 'never'."
        ),
        Status.NOT_CONVERGED: (
            "A few extreme scenarios hold much of the variance, so the indices and their errors "
            "cannot be trusted. Take the logarithm of the result, or use more `draws`."
        ),
    }

    def explain_status(self, status: Status) -> str:
        if not self.failed:
            return self.status_messages[status]
        return (
            f"{self.failed:,} of {self.scenarios:,} scenarios gave NaN or infinity, and were left "
            f"out. {self.status_messages[status]}"
        )

    def table_columns(self) -> dict[str, Any]:
        names = sorted(self.total, key=lambda name: -np.nan_to_num(self.total[name]))
        fields = ("first", "first_stderr", "total", "total_stderr", "total_bound")
        columns = {field: [getattr(self, field)[name] for name in names] for field in fields}
        return {"input": names} | columns


def global_sensitivity(
    key: PRNGKeyArray,
    function: Callable[..., Scalar],
    /,
    *,
    draws: int = 8192,
    checkpoint: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
    **inputs: object,
) -> GlobalSensitivity:
    """How much of the variance of `function(**inputs)`, a number, each input accounts for.

    An input is a range (low, high), a NumPyro distribution, or a posterior, from which the function
    is given one model at a time. The inputs are independent. `draws` is rounded up to a power of
    two, and the function is evaluated at `draws * (len(inputs) + 2)` scenarios by `sweep`, which
    takes the other options.

    >>> found = jr.global_sensitivity(jax.random.key(0), lambda a, b: a + 2 * b, a=(0, 1), b=(0, 1))
    >>> round(found.first["a"], 2), round(found.first["b"], 2)
    (0.2, 0.8)
    """
    if not callable(function):
        raise InputError("Pass a random key, then the function, and then its inputs by name.")
    if is_being_transformed():  # a function may close over what is traced
        raise InputError(
            "`global_sensitivity` has no derivative, and cannot run inside `jit`, `grad` or `vmap`."
        )
    if not inputs:
        raise InputError("Pass at least one uncertain input by name, as in `cost=(1.0, 5.0)`.")
    require_count("draws", draws)
    size = max(2 ** math.ceil(math.log2(draws / REPLICATES)), _FEWEST_POINTS)
    columns = _drawn_inputs(key, inputs, size)
    options = {"checkpoint": checkpoint, "chunk_size": chunk_size, "progress": progress}
    result = _summary(list(inputs), *over_design(function, columns, size, **options))
    if result.failed or not result.ok:
        warn(result.message)
    return result


def _drawn_inputs(key: PRNGKeyArray, inputs: dict[str, object], size: int) -> dict[str, Drawn]:
    key_of_points, *keys = jax.random.split(key, 1 + len(inputs))
    seed = np.random.default_rng(np.asarray(jax.random.key_data(key_of_points)))
    chances = scrambled_points(seed, size, len(inputs)).reshape(len(inputs), REPLICATES, -1)
    return {
        name: drawn(name, uncertain, own, own_key)
        for (name, uncertain), own, own_key in zip(inputs.items(), chances, keys, strict=True)
    }


def _summary(
    names: list[str],
    values: Float[np.ndarray, "inputs+2 replicates size"],
    slopes: Float[np.ndarray, "inputs replicates size"],
) -> GlobalSensitivity:
    found = estimated(values, slopes)
    indices, stderr = found.indices, found.stderr
    status = _status(found)
    # Gradients miss a jump, and then bound nothing.
    doubt = _SURE * np.hypot(stderr.total, stderr.total_bound)
    holds = indices.total_bound >= indices.total - doubt
    bound = np.where(holds, np.maximum(indices.total_bound, indices.total), np.inf)

    def by_name(numbers: np.ndarray) -> dict[str, float]:
        is_void = status in (Status.INVALID, Status.UNIDENTIFIED)
        return dict(zip(names, np.where(is_void, np.nan, numbers).tolist(), strict=True))

    return GlobalSensitivity(
        first=by_name(indices.first),
        total=by_name(indices.total),
        first_stderr=by_name(stderr.first),
        total_stderr=by_name(stderr.total),
        total_bound=by_name(bound),
        mean=float(found.mean),
        variance=float(found.variance),
        scenarios=values.size,
        failed=int(np.isnan(values).sum()),
        status=np.asarray(status.value),
    )


def _status(found: Estimates) -> Status:
    if not np.isfinite(found.variance):
        return Status.INVALID
    if math.sqrt(found.variance) <= _ROUNDING * abs(found.mean):
        return Status.UNIDENTIFIED
    if 1 - found.kept > _MOST_LEFT_OUT:
        return Status.INACCURATE
    return Status.NOT_CONVERGED if found.heaviest > _HEAVY_TAIL else Status.CONVERGED
