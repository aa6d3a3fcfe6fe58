"""Running many problems, each of which can be drawn again from its seed, case and number."""

import collections
import warnings
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from experiments.audit.decisions import PolicyCase
from experiments.audit.fits import FitCase
from experiments.audit.verdict import Verdict
from jaxrel import JaxrelWarning

Case = FitCase | PolicyCase


def generator(case: Case, seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(case.name.encode()), number])


def check(case: Case, seed: int, number: int) -> Verdict:
    # The reference works out to the limits of a float, and a failed result is judged rather than announced.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxrelWarning)
        return case.check(generator(case, seed, number))


def audit(cases: Sequence[Case], count: int, seed: int) -> Iterator[tuple[Case, int, Verdict]]:
    """Share `count` problems among the cases."""
    shares = collections.Counter(cases[index % len(cases)] for index in range(count if cases else 0))
    for case, share in shares.items():
        for number in range(share):
            yield case, number, check(case, seed, number)
