"""The one result convention: compiled code returns each element's status, and the host words it."""

import enum
from typing import ClassVar, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Int

from jaxrel.base.arrays import is_concrete
from jaxrel.base.display import Tabular
from jaxrel.base.errors import warn
from jaxrel.compute.trees import AnyArray


class Status(enum.IntEnum):
    """How a computation ended. Codes below 10 are answers; the rest are failures.

    >>> best = jr.optimize(jr.PeriodicReplacement(1.0, 5.0), jr.PowerLaw(0.8, 1.0))
    >>> jr.Status(int(best.status)).name
    'NEVER'
    """

    CONVERGED = 0
    AT_BOUND = 1
    NEVER = 2
    WEAKLY_IDENTIFIED = 3
    NOT_CONVERGED = 10
    INVALID = 11
    DIVERGED = 12
    UNIDENTIFIED = 13
    NO_FAILURES = 14
    INFEASIBLE = 15
    INFINITE = 16
    INACCURATE = 17
    NOT_SMOOTH = 18


def is_ok(status: Int[AnyArray, "..."]) -> Bool[AnyArray, "..."]:
    return status < Status.NOT_CONVERGED.value


class _HasStatus(Tabular):
    status: Int[AnyArray, "..."]  # not a field here, so that each result places it in its own order


class Result(_HasStatus, eqx.Module):
    """A result with a `status`, from which `ok` and `message` follow."""

    status_messages: ClassVar[dict[Status, str]] = {}

    @property
    def ok(self) -> Bool[AnyArray, "..."]:
        return is_ok(np.asarray(self.status) if is_concrete(self.status) else self.status)

    @property
    def message(self) -> str:
        """Why the computation ended as it did. For a batch, how many elements ended each way."""
        codes = np.asarray(self.status)
        if codes.ndim == 0:
            return self.explain_status(Status(int(codes)))
        return " ".join(
            f"{count:,} of {codes.size:,}: {self.status_messages[Status(code)]}"
            for code, count in zip(*np.unique(codes, return_counts=True), strict=True)
        )

    def explain_status(self, status: Status) -> str:
        return self.status_messages[status]

    def table_title(self) -> str:
        return f"{type(self).__name__}. {self.message}"


R = TypeVar("R", bound=Result)


def warn_if_failed(result: R) -> R:
    """The result, with a warning if it is concrete and has failed."""
    status = result.status
    if is_concrete(status) and not is_ok(np.asarray(status)).all():
        warn(result.message)
    return result
