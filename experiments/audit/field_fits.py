"""One random fit or posterior on a log as the field keeps it, by jaxrel and by brute force."""

import math
from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxrel as jr
from experiments.audit.fits import effect_named, score_fit
from experiments.audit.likelihoods import Likelihood, Model
from experiments.audit.logs import Unit
from experiments.audit.posteriors import weak_posterior
from experiments.audit.record_likelihood import RecordLikelihood
from experiments.audit.records import Design, Log, random_log
from experiments.audit.verdict import POSTERIOR_MEAN, Outcome, Verdict


def _process(design: Design) -> jr.Process:
    return jr.Process(
        jr.PowerLaw(),
        repair=effect_named(design.repair),
        pm=effect_named(design.pm or "perfect"),
        frailty=jr.GammaFrailty() if design.frailty else None,
    )


def _units(log: Log) -> list[Unit]:
    def failures(system: int) -> np.ndarray:
        return np.array([row.time for row in log.rows if row.system == system and row.failures])

    ends = [row for row in log.rows if row.event == "end"]
    return [Unit(0.0, failures(end.system), end.time, 0.0) for end in ends]


@dataclass(frozen=True)
class FieldFitCase:
    design: Design
    size: str

    @property
    def group(self) -> str:
        return self.design.label

    @property
    def name(self) -> str:
        return f"fit/{self.group}/{self.size}"

    def check(self, rng: np.random.Generator) -> Verdict:
        log = random_log(rng, self.design, self.size)
        result = jr.fit(_process(self.design), jr.Events.from_table(log.as_table()))
        model = result.model
        curve = {name: np.float64(getattr(model.intensity, name)) for name in ("shape", "scale")}
        if self.design.repair == "brown-proschan":
            hidden = Likelihood(Model("PowerLaw", "brown-proschan"), _units(log), log.resolution)
            p = float(model.repair.link.p)
            return score_fit(result, hidden, lambda: hidden.at(curve, p, slope=0.0, origin=0.0))
        reference = RecordLikelihood(self.design, log)
        effects = {name: float(getattr(model, name).rho) for name in reference.effects}
        variance = float(model.frailty.variance) if self.design.frailty else 0.0
        estimate = curve | {"effects": effects, "variance": variance}
        return score_fit(result, reference, lambda: reference.at(**estimate))


@eqx.filter_jit
def _means(belief: jr.Laplace, age: np.ndarray) -> dict[str, jax.Array]:
    def summary(model: jr.Process | jr.PowerLaw) -> dict[str, jax.Array]:
        log_level = model.shape * (jnp.log(age) - jnp.log(model.scale))  # their ratio can underflow
        values = {"log shape": jnp.log(model.shape), "log level": log_level}
        if isinstance(model, jr.Process) and isinstance(model.repair, jr.AgeReduction):
            values["rho"] = model.repair.rho
        return values

    return belief.expect(summary)


def laplace_of(design: Design, log: Log) -> jr.Laplace:
    return jr.laplace(_process(design), jr.Events.from_table(log.as_table()))


@dataclass(frozen=True)
class PosteriorCase:
    design: Design
    size: str

    @property
    def group(self) -> str:
        return f"laplace of {self.design.label}"

    @property
    def name(self) -> str:
        return f"posterior/{self.design.label}/{self.size}"

    def check(self, rng: np.random.Generator) -> Verdict:
        log = random_log(rng, self.design, self.size)
        belief = laplace_of(self.design, log)
        detail = f"{jr.Status(int(belief.status)).name}, {log.failures} failures"
        if not belief.ok:
            # The priors are proper, so there is always a posterior.
            return Verdict(Outcome.GAVE_UP, detail)
        posterior, effects = weak_posterior(RecordLikelihood(self.design, log))
        log_shapes = np.log(posterior.shapes)
        values = {"log shape": log_shapes, "log level": posterior.log_levels, "rho": effects}
        errors = {}
        for name, reported in _means(belief, np.asarray(posterior.age)).items():
            mean = posterior.weights @ values[name]
            deviation = math.sqrt(posterior.weights @ (values[name] - mean) ** 2)
            errors[name] = float(reported - mean) / deviation
        close = all(abs(error) <= POSTERIOR_MEAN for error in errors.values())
        listed = ", ".join(f"{name} {error:.2g}" for name, error in errors.items())
        outcome = Outcome.AGREES if close else Outcome.MISS
        return Verdict(outcome, f"{detail}; errors of the means in SDs: {listed}")


# Each case with its share of the problems.
FIELD_CASES = {
    FieldFitCase(Design("kijima-1", ties=True), "few"): 3,
    FieldFitCase(Design("kijima-2", ties=True), "few"): 4,
    FieldFitCase(Design("kijima-2", ties=True), "many"): 2,
    FieldFitCase(Design("kijima-2", "perfect", ties=True), "few"): 2,
    FieldFitCase(Design("brown-proschan", ties=True), "few"): 1,
    FieldFitCase(Design(pm="perfect"), "few"): 3,
    FieldFitCase(Design(pm="kijima-1"), "few"): 2,
    FieldFitCase(Design(pm="kijima-2"), "few"): 2,
    FieldFitCase(Design("kijima-2", "kijima-2"), "many"): 2,
    FieldFitCase(Design(grouped=True), "few"): 3,
    FieldFitCase(Design(grouped=True), "many"): 2,
    FieldFitCase(Design(frailty=True), "few"): 3,
    FieldFitCase(Design(frailty=True), "many"): 2,
    FieldFitCase(Design(lifetimes=True), "few"): 2,
    PosteriorCase(Design(), "few"): 4,
    PosteriorCase(Design(), "many"): 2,
    PosteriorCase(Design(pm="perfect"), "few"): 2,
    PosteriorCase(Design(grouped=True), "few"): 2,
    PosteriorCase(Design("kijima-2", ties=True), "few"): 2,
}
