"""One random fit, by jaxrel and by brute force."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import jaxrel as jr
from experiments.audit.curves import CURVES, random_parameters
from experiments.audit.likelihoods import Likelihood, Model
from experiments.audit.logs import SIZES, SOURCES, Unit, as_table, random_fleet
from experiments.audit.peaks import highest, is_clear
from experiments.audit.record_likelihood import RecordLikelihood
from experiments.audit.verdict import Outcome, Verdict, judge


class FitCase(NamedTuple):
    model: Model
    size: str

    @property
    def group(self) -> str:
        parts = [self.model.family]
        if self.model.repair:
            parts.append(self.model.repair)
        if self.model.covariate:
            parts.append("covariate")
        return "+".join(parts)

    @property
    def name(self) -> str:
        return f"fit/{self.group}/{self.size}"

    def draw(self, rng: np.random.Generator) -> list[Unit]:
        """Half of the logs come from the model that is fitted."""
        if rng.random() < 0.5:
            source = self.model.repair or self.model.family
        else:
            source = str(rng.choice(SOURCES))
        late = self.model.repair is None and rng.random() < 0.4
        return random_fleet(rng, source, self.size, late=late, covariate=self.model.covariate)

    def check(self, rng: np.random.Generator) -> Verdict:
        fleet = self.draw(rng)
        result = jr.fit(_process(self.model), jr.Events.from_table(as_table(fleet)))
        reference = Likelihood(self.model, fleet)
        return score_fit(result, reference, lambda: _recomputed(reference, result.model))


def score_fit(
    result: jr.Fit, reference: Likelihood | RecordLikelihood, recompute: Callable[[], float]
) -> Verdict:
    """The verdict on a fit. `recompute` gives the reference's log-likelihood at its estimate."""
    peak = highest(reference.profile, reference.axes())
    estimate = {name: float(value) for name, value in result.parameters.items()}
    reported = float(result.log_likelihood)
    detail = (
        f"{jr.Status(int(result.status)).name} {estimate}, log-likelihood {reported:.9g}; "
        f"reference {peak.value:.9g} at {peak.point.round(3)}; {reference.count} failures"
    )
    if not result.ok:
        clear = is_clear(reference.profile, reference.axes(), peak)
        return Verdict(Outcome.GAVE_UP if clear else Outcome.DECLINED, detail)
    actual = recompute()
    size = 1 + abs(peak.value)
    outcome = judge((peak.value - actual) / size, (reported - actual) / size)
    return Verdict(outcome, f"{detail}; recomputed {actual:.9g}")


def effect_named(name: str | None, size: float | None = None) -> jr.Effect:
    """A repair or PM effect. With no `size` it is to be estimated."""
    return {
        None: jr.Minimal(),
        "perfect": jr.Perfect(),
        "kijima-1": jr.AgeReduction(size, memory=1),
        "kijima-2": jr.AgeReduction(size, memory=math.inf),
        "brown-proschan": jr.BrownProschan(jr.ConstantLink(size)),
    }[name]


def _process(model: Model) -> jr.Process:
    intensity = getattr(jr, model.family)()
    covariates = ["x"] if model.covariate else []
    return jr.Process(intensity, repair=effect_named(model.repair), covariates=covariates)


def _recomputed(reference: Likelihood, process: jr.Process) -> float:
    names = random_parameters(np.random.default_rng(0), reference.model.family, 1.0)
    parameters = {name: np.float64(getattr(process.intensity, name)) for name in names}
    repair = process.repair
    effect = repair.link.p if isinstance(repair, jr.BrownProschan) else getattr(repair, "rho", 0.0)
    slope = process.coefficients.get("x", 0.0)
    origin = process.origin.get("x", 0.0)
    return reference.at(parameters, float(effect), float(slope), float(origin))


def _cases(shares: tuple[int, int, int], *models: Model) -> dict[FitCase, int]:
    """Each model at each size of log that has a share."""
    sizes = {size: share for size, share in zip(SIZES, shares, strict=True) if share}
    return {FitCase(model, size): share for model in models for size, share in sizes.items()}


# Each case with its share of the problems.
FIT_CASES = {
    **_cases((1, 0, 1), Model("Constant")),
    **_cases((4, 2, 1), *(Model(family) for family in CURVES if family != "Constant")),
    **_cases((4, 2, 0), Model("PowerLaw", covariate=True)),
    **_cases((3, 0, 0), Model("LogLinear", covariate=True), Model("GoelOkumoto", covariate=True)),
    **_cases((5, 3, 1), Model("PowerLaw", "kijima-1"), Model("PowerLaw", "kijima-2")),
    **_cases((0, 2, 0), Model("LogLinear", "kijima-2")),
    **_cases((3, 0, 0), Model("PowerLaw", "brown-proschan")),
}
