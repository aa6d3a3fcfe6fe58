"""Whether a fit's search found a peak, a bound, a ridge or a slope without end."""

from typing import NamedTuple

from jax import Array
from jaxtyping import Bool, Float, Int

from jaxrel.compute.driving import xp
from jaxrel.compute.status import Status
from jaxrel.compute.trees import first_match
from jaxrel.fitting.space import Space
from jaxrel.models.history import History
from jaxrel.models.intensities.families import Constant
from jaxrel.models.parameters import free_slots
from jaxrel.numerics.linear import eigen
from jaxrel.numerics.minimize import Minimum
from jaxrel.numerics.newton import balanced, held_fixed

_CHI_SQUARE_95 = (3.84, 5.99, 7.81, 9.49, 11.07, 12.59)
_PUSHING = 1e-9  # a slope of this share of the log-likelihood presses a parameter against its limit
_FLAT = 1e-9  # and a curvature below this share is none
_ALONG_RIDGE = 1e-4  # a parameter with this squared share of a flat direction cannot be identified
# In standard coordinates, how far out a parameter must be to have run off.
_FAR_ON_RIDGE = 6.0
_FAR_UNCONVERGED = 8.0
_FAR_IN_BOX = 1e3


class Diagnosis(NamedTuple):
    status: Int[Array, ""]
    on_bound: Bool[Array, " size"]  # of a closed range
    unidentified: Bool[Array, " size"]
    ran_off: Bool[Array, " size"]  # towards 0 or infinity


def _is_flat(curvature: Float[Array, " size"], size_of_value: Array) -> Bool[Array, " size"]:
    """Rounding blurs a curvature in proportion to the value, and to the largest curvature."""
    rounding = xp.finfo(curvature.dtype).eps
    from_value = xp.maximum(_FLAT, 10 * rounding) * size_of_value
    return curvature < from_value + 1e3 * rounding * xp.max(curvature)


def diagnose(space: Space, history: History, found: Minimum) -> Diagnosis:
    """Whether a search ended at a true peak, on a bound, or on the way to infinity."""
    z = found.point
    size_of_value = 1 + xp.abs(found.value)
    closed = space.where(lambda slot: slot.domain.closed)
    declared = space.where(lambda slot: slot.domain.time is not None)
    harmless = space.where(lambda slot: slot.domain.limit_is_bound)

    at_limit = (z <= space.lower) | (z >= space.upper)
    pinned = at_limit & (xp.abs(found.gradient) > _PUSHING * size_of_value)
    curvature, directions = eigen(balanced(held_fixed(found.hessian, ~pinned), found.value)[0])
    on_ridge = xp.sum(directions**2 * _is_flat(curvature, size_of_value), axis=1) > _ALONG_RIDGE
    out_of_box = closed & (xp.abs(z) >= _FAR_IN_BOX)
    lost = on_ridge | (pinned & ~closed) | (pinned & out_of_box)
    far_on_ridge = lost & ~closed & declared & (xp.abs(z) > _FAR_ON_RIDGE)
    far = xp.any(far_on_ridge | (pinned & ~closed) | out_of_box)

    converged = found.status == Status.CONVERGED
    still_leaving = ~converged & xp.any(~closed & ~harmless & (xp.abs(z) > _FAR_UNCONVERGED))
    only_a_rate = isinstance(getattr(space.template, "intensity", space.template), Constant)
    only_a_rate &= space.size == 1
    status = first_match(
        [
            ((history.n_failures == 0) & (not only_a_rate), Status.NO_FAILURES),
            (found.status == Status.INVALID, Status.INVALID),
            ((far & xp.any(lost & ~harmless)) | still_leaving, Status.DIVERGED),
            (~converged, Status.NOT_CONVERGED),
            (lost.any() & ~far, Status.UNIDENTIFIED),
            (_shows_no_trend(space, history, -found.value), Status.WEAKLY_IDENTIFIED),
            (far | at_limit.any(), Status.AT_BOUND),
        ],
        Status.CONVERGED,
    )
    return Diagnosis(status, at_limit & closed, lost, lost & far)


def _shows_no_trend(space: Space, history: History, log_likelihood: Array) -> Array | bool:
    """Whether a constant rate fits as well. Repairs then leave no mark on the failures."""
    effects = int(space.effects.sum())
    if not effects or history.required_chain.repair is not None:
        return False
    if not free_slots(space.process.intensity):
        return False
    failures = xp.maximum(history.n_failures, 1)
    constant = failures * (xp.log(failures / history.watched_time) - 1)
    gain = 2 * (log_likelihood - constant)
    return (gain > -1e-6) & (gain < _CHI_SQUARE_95[min(effects, len(_CHI_SQUARE_95) - 1)])
