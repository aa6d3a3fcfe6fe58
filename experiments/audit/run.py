"""Running many problems, each of which can be drawn again from its seed, case and number."""

import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

import jaxrel as jr
from experiments.audit.advice import ADVICE_CASES
from experiments.audit.decisions import POLICY_CASES
from experiments.audit.field_fits import FIELD_CASES
from experiments.audit.fits import FIT_CASES
from experiments.audit.verdict import Verdict


class Case(Protocol):
    """A kind of problem. Its `group` is a row of the table."""

    @property
    def name(self) -> str: ...

    @property
    def group(self) -> str: ...

    def check(self, rng: np.random.Generator) -> Verdict: ...


SHARES: dict[Case, int] = FIT_CASES | FIELD_CASES | POLICY_CASES | ADVICE_CASES


def generator(case: Case, seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(case.name.encode()), number])


def check(case: Case, seed: int, number: int) -> Verdict:
    # The reference works out to the limits of a float, and a failure is judged, not announced.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", jr.JaxrelWarning)
        return case.check(generator(case, seed, number))


def audit(shares: Mapping[Case, int], count: int, seed: int) -> Iterator[tuple[Case, int, Verdict]]:
    """Run `count` problems in all, divided among the cases by their shares."""
    total = sum(shares.values())
    shared = done = 0
    for case, share in shares.items():
        shared += share
        due = count * shared // total
        for number in range(due - done):
            yield case, number, check(case, seed, number)
        done = due
