"""The result of a statistical test."""

import dataclasses
import math
from typing import Any

from jaxrel.base.display import Tabular

_SIGNIFICANCE_LEVEL = 0.05


@dataclasses.dataclass(frozen=True, repr=False)
class Significance(Tabular):
    """The result of a test. A small `p_value` is evidence for `finding`.

    >>> jr.Significance("Laplace", 2.6, 0.009, "failures come faster with age").message
    'Evidence that failures come faster with age.'
    """

    name: str
    statistic: float
    p_value: float
    finding: str
    degrees_of_freedom: int | None = None

    @property
    def message(self) -> str:
        if self.p_value < _SIGNIFICANCE_LEVEL:
            return f"Evidence that {self.finding}."
        return f"No clear evidence that {self.finding}."

    def table_title(self) -> str:
        return self.message

    def table_columns(self) -> dict[str, Any]:
        return {"test": self.name, "statistic": self.statistic, "p_value": self.p_value}


def normal_p(statistic: float) -> float:
    """The two-sided p-value of a standard normal statistic."""
    return math.erfc(abs(statistic) / math.sqrt(2))


def chi_square_p(statistic: float, degrees: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(degrees, max(statistic, 0.0)))
