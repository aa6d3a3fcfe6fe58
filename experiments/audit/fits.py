"""One random fit, by jaxrel and by brute force."""

import math
from typing import Any, NamedTuple

import numpy as np

import jaxrel
from experiments.audit.curves import CURVES, random_parameters
from experiments.audit.likelihoods import Likelihood, Model
from experiments.audit.logs import SIZES, SOURCES, Unit, as_table, random_fleet
from experiments.audit.peaks import highest, is_clear
from experiments.audit.verdict import Outcome, Verdict, judge


class FitCase(NamedTuple):
    model: Model
    size: str

    @property
    def group(self) -> str:
        return "+".join([self.model.family, *filter(None, [self.model.repair]), *["covariate"] * self.model.covariate])

    @property
    def name(self) -> str:
        return f"fit/{self.group}/{self.size}"

    def draw(self, rng: np.random.Generator) -> list[Unit]:
        """Half of the logs come from the model that is fitted."""
        source = self.model.repair or self.model.family if rng.random() < 0.5 else str(rng.choice(SOURCES))
        late = self.model.repair is None and rng.random() < 0.4
        return random_fleet(rng, source, self.size, late=late, covariate=self.model.covariate)

    def check(self, rng: np.random.Generator) -> Verdict:
        fleet = self.draw(rng)
        result = jaxrel.fit(_process(self.model), jaxrel.Events.from_table(as_table(fleet)))
        reference = Likelihood(self.model, fleet)
        peak = highest(reference.profile, reference.axes())
        estimate = {name: float(value) for name, value in result.parameters.items()}
        reported = float(result.log_likelihood)
        detail = (
            f"{jaxrel.Status(int(result.status)).name} {estimate}, log-likelihood {reported:.9g}; reference "
            f"{peak.value:.9g} at {peak.point.round(3)}; {reference.count} failures, {len(fleet)} systems"
        )
        if not result.ok:
            clear = is_clear(reference.profile, reference.axes(), peak)
            return Verdict(Outcome.GAVE_UP if clear else Outcome.DECLINED, detail)
        actual, size = _recomputed(reference, result.model), 1 + abs(peak.value)
        outcome = judge((peak.value - actual) / size, (reported - actual) / size)
        return Verdict(outcome, f"{detail}; recomputed {actual:.9g}")


def _process(model: Model) -> Any:
    repair = {
        None: jaxrel.Minimal(),
        "kijima-1": jaxrel.AgeReduction(memory=1),
        "kijima-2": jaxrel.AgeReduction(memory=math.inf),
        "brown-proschan": jaxrel.BrownProschan(jaxrel.ConstantLink()),
    }[model.repair]
    return jaxrel.Process(getattr(jaxrel, model.family)(), repair=repair, covariates=["x"] * model.covariate)


def _recomputed(reference: Likelihood, process: Any) -> float:
    names = random_parameters(np.random.default_rng(0), reference.model.family, 1.0)
    parameters = {name: np.float64(getattr(process.intensity, name)) for name in names}
    repair = process.repair
    effect = repair.link.p if isinstance(repair, jaxrel.BrownProschan) else getattr(repair, "rho", 0.0)
    slope, origin = process.coefficients.get("x", 0.0), process.origin.get("x", 0.0)
    return reference.at(parameters, float(effect), float(slope), float(origin))


def _cases(model: Model, weights: tuple[int, int, int]) -> list[FitCase]:
    return [FitCase(model, size) for size, weight in zip(SIZES, weights, strict=True) for _ in range(weight)]


# A case appears once for each share of the problems that it gets.
FIT_CASES = [
    *_cases(Model("Constant"), (1, 0, 1)),
    *(case for family in list(CURVES)[1:] for case in _cases(Model(family), (5, 3, 1))),
    *_cases(Model("PowerLaw", covariate=True), (4, 2, 0)),
    *_cases(Model("LogLinear", covariate=True), (3, 0, 0)),
    *_cases(Model("GoelOkumoto", covariate=True), (3, 0, 0)),
    *_cases(Model("PowerLaw", "kijima-1"), (5, 3, 1)),
    *_cases(Model("PowerLaw", "kijima-2"), (5, 3, 1)),
    *_cases(Model("LogLinear", "kijima-2"), (0, 2, 0)),
    *_cases(Model("PowerLaw", "brown-proschan"), (3, 0, 0)),
]
