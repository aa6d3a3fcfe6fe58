"""What `expected_failures` is asked: of which units, and by which times."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxrel.base.arrays import Scalar
from jaxrel.models.state import UnitState

# A table holds the failures at these fractions of each of a few ages: one solution gives them all.
GRID_STEPS = 16
GRID_POINTS = np.array([5, 6, 7, 8, 10, 12, 14, 16])
GRID_FRACTIONS = GRID_POINTS / GRID_STEPS


class NewUnit(NamedTuple):
    factor: Scalar  # on the intensity


class UnitsInService(NamedTuple):
    """A stack of units. A method that simulates takes so many `paths` for each."""

    units: UnitState
    key: PRNGKeyArray
    paths: int


State: TypeAlias = NewUnit | UnitsInService


class Times(NamedTuple):
    """For units in service, `ends` has a row a unit. For a new unit it is one positive age.

    The options are for a new unit.
    """

    ends: Scalar
    discount: Scalar | None = None  # a rate, at which each failure is discounted to now
    coarse: bool = False  # solve on fewer nodes, so that the difference shows the error
    on_grid: bool = False  # count to each of the `GRID_FRACTIONS` of the age

    @staticmethod
    def grid(end: Scalar) -> "Times":
        return Times(end, coarse=True, on_grid=True)

    @property
    def ages(self) -> Scalar:
        return self.ends * GRID_FRACTIONS if self.on_grid else self.ends  # type: ignore[return-value]

    @property
    def discount_rate(self) -> Scalar:
        return 0.0 if self.discount is None else self.discount
