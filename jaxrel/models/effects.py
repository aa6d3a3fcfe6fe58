"""What a repair or a PM does to a system, and how systems differ."""

import math
from typing import Any

import equinox as eqx

from jaxrel.base.errors import InputError
from jaxrel.models.links import ConstantLink, Link
from jaxrel.models.parameters import PROBABILITY, Component, Domain, Parameter, declare


class Effect(Component):
    """The effect of a repair or of a PM."""


class Minimal(Effect):
    """As bad as old: nothing changes."""


class Perfect(Effect):
    """As good as new. As the repair effect it makes a renewal process."""


def _memory(value: Any) -> float:
    if value != math.inf and not (isinstance(value, int | float) and value >= 1 and value == int(value)):
        raise InputError(f"`memory` must be a whole number of at least 1, or math.inf, not {value!r}.")
    return value if value == math.inf else int(value)


class Reduction(Effect):
    """Removes a share `rho` of the wear gained in the last `memory` stretches between actions."""

    rho: Parameter = declare(PROBABILITY)
    memory: float = eqx.field(static=True, default=math.inf, converter=_memory)


class AgeReduction(Reduction):
    """Removes a share `rho` of the virtual age gained in the last `memory` stretches between actions.

    `rho=1` is as good as new and `rho=0` as bad as old. Memory 1 is Kijima I, `math.inf` is Kijima II, and Kijima's
    q is 1 - rho.
    """


class IntensityReduction(Reduction):
    """Removes a share `rho` of the intensity gained in the last `memory` stretches. Ageing goes on as before."""


class BrownProschan(Effect):
    """A repair is perfect with the probability that `link` gives, and otherwise minimal."""

    link: Link = eqx.field(default=None, converter=lambda link: link if isinstance(link, Link) else ConstantLink(link))


class GammaFrailty(Component):
    """Each system's intensity is multiplied by its own gamma factor, of mean 1 and the given `variance`."""

    variance: Parameter = declare(Domain(closed=True, reach=1e4, spread=1.5))
