"""An analysis in plain words, for the terminal and the page alike."""

import re
from typing import NamedTuple, cast

import numpy as np

from jaxrel.advice.candidates import label_of
from jaxrel.advice.findings import Findings
from jaxrel.base.errors import Wording, as_keyword, counted, without_options
from jaxrel.base.text import Grid, Section, render_sections
from jaxrel.beliefs.averaging import pm_renews
from jaxrel.beliefs.belief import as_belief
from jaxrel.compute.status import Status
from jaxrel.data.events import Events
from jaxrel.models.process import as_process
from jaxrel.report.phrases import lower_first, percent, rounded, span
from jaxrel.report.plan_story import plan_section
from jaxrel.report.recommendation import certainty, costs_entered, lead
from jaxrel.tables.log import Kind
from jaxrel.tables.questions import questions_section

# By the last part of a parameter's name: its label, and what it means.
_PARAMETERS = {
    "shape": ("Shape", "above 1 is wear-out"),
    "scale": ("Scale", "the age by which one failure is expected"),
    "rate": ("Rate", "per unit of time"),
    "intercept": ("Level", "the log of a new unit's rate"),
    "slope": ("Growth rate", "above 0 is wear-out"),
    "early_shape": ("Early shape", "the lower, the sooner early failures die away"),
    "late_shape": ("Wear-out shape", "the higher, the more suddenly wear sets in"),
    "early_scale": ("Early scale", "the age by which one early failure is expected"),
    "late_scale": ("Wear-out scale", "the age by which one wear-out failure is expected"),
    "jump": ("Size of the step", "1 doubles the rate"),
    "onset": ("Age at the step", "half of the rise has come by then"),
    "sigma": ("Spread", "of the logarithm of a life"),
    "median": ("Median life", "half fail by this age"),
    "repair.rho": ("Depth of a repair", "0 is as bad as old, 1 as good as new"),
    "pm.rho": ("Depth of a PM", "0 is no effect, 1 as good as new"),
    "repair.link.p": ("Chance that a repair renews", "0 is never, 1 always"),
    "frailty.variance": ("Variation between units", "0 if all are alike"),
}
# These families give the same names other meanings.
_PLAIN_SHAPE_AND_SCALE = ("gompertz", "gamma", "log-logistic")
_NOTES = {
    Status.CONVERGED: "",
    Status.AT_BOUND: "on a bound",
    Status.DIVERGED: "no finite estimate",
}


class Story(NamedTuple):
    """An analysis by section. Each renderer words any options its own way, or leaves them out."""

    data: str
    questions: Section
    lead: Section
    plan: Section
    sure: Section
    evidence: Section
    assumptions: Section
    warnings: Section


def tell(found: Findings, *, technical: bool) -> Story:
    """A `technical` reader is also given the models' names, likelihoods and tests."""
    costs = costs_entered(found.advice) if found.advice else []
    cautions = found.cautions if technical else list(map(_with_labels, found.cautions))
    return Story(
        _data(found.events),
        questions_section(found.events.questions),
        Section("Recommendation" if found.advice else "Finding", lead(found)),
        plan_section(found.plan, found),
        certainty(found),
        _evidence(found, technical),
        Section("Assumptions", [*costs, *_effects(found), *found.notes]),
        Section("Warnings", cautions),
    )


def _with_labels(sentence: str) -> str:
    for name, (label, _) in _PARAMETERS.items():
        sentence = sentence.replace(f"`{name}`", lower_first(label))
    return sentence


def _data(events: Events) -> str:
    counts = [
        counted(events.n_units, "unit" if events.lifetimes else "system"),
        counted(events.n_failures, "failure"),
    ]
    if pms := int(np.sum(events.kind == Kind.PM)):
        counts.append(counted(pms, "PM"))
    oldest = span(events.time.max(), events.source.unit)
    return f"{', '.join(counts)}, watched up to an age of {oldest}."


def _effects(found: Findings) -> list[str]:
    """What the belief holds of repairs and of PM."""
    if found.belief is None or found.events.lifetimes:
        return []
    belief = as_belief(found.belief)
    helps = sum(
        float(share)
        for share, part in belief.by_kind()
        if not as_process(part.example_model()).dynamics.minimal_repair
    )
    lines = [
        _either("A repair", "leaves a unit as worn as it was", "undoes some of its wear", helps)
    ]
    has_pm = np.any(found.events.kind == Kind.PM)
    if has_pm:
        partial = 1 - float(pm_renews(belief))
        lines.append(
            _either("A PM", "makes a unit as good as new", "undoes only some of its wear", partial)
        )
    policy = found.advice.name if found.advice else None
    if policy == "periodic-service" and not has_pm:
        lines.append("The log has no PM, so a PM is taken to make a unit as good as new.")
    if policy == "periodic-replacement" and has_pm:
        lines.append("The advice is for a unit that gets no PM between replacements.")
    return lines


def _either(subject: str, first: str, second: str, chance: float) -> str:
    """A sentence on two alternatives, of which the second has this chance."""
    if not 0.01 <= chance <= 0.99:
        return f"{subject} {second if chance > 0.5 else first}."
    return f"{subject} either {first} (weight {1 - chance:.0%}) or {second} (weight {chance:.0%})."


def _evidence(found: Findings, technical: bool) -> Section:
    lines = []
    if len(found.weights) > 1 and not found.modes:
        top = str(found.selected)
        lines.append(
            f"{counted(len(found.weights), 'model')} were weighed by how well each explains the "
            "log, and each counts by its weight. "
            f"The weightiest, at {percent(found.weights[top])}, is: {lower_first(label_of(top))}."
        )
    if found.modes:
        lines.append(f"The log has {len(found.modes)} failure modes. A shape above 1 is wear-out.")
    if found.checks and found.verdict.models_fit:
        lines.append("The models pass their checks: the failures came about as they would predict.")
    if technical:
        lines += _tests_and_omissions(found)
    elif found.tests:
        lines.append(f"A test that uses no model finds {lower_first(found.tests[-1].message)}")
    grids = [_modes(found)] if found.modes else [_models(found, technical), _parameters(found)]
    return Section("Evidence", lines, [grid for grid in grids if grid.rows])


def _tests_and_omissions(found: Findings) -> list[str]:
    lines = []
    for test in found.tests:
        p_value = "< 0.001" if test.p_value < 0.001 else f"= {test.p_value:.2g}"
        lines.append(f"{test.name} test, p {p_value}. {test.message}")
    for reason in dict.fromkeys(found.skipped.values()):
        names = ", ".join(name for name, why in found.skipped.items() if why == reason)
        lines.append(f"Not compared: {names}. {reason}")
    return lines


def _models(found: Findings, technical: bool) -> Grid:
    fits = found.comparison.fits
    names = sorted(fits, key=lambda name: -found.weights.get(name, 0.0))
    weights = found.weights if len(found.weights) > 1 else {}
    if not technical:
        notable = [name for name in names if weights.get(name, 0) >= 0.01]
        rows = [[label_of(name), percent(weights[name])] for name in notable]
        return Grid(["Model", "Weight"], rows)
    rows = []
    for name in names:
        fit = fits[name]
        weight = percent(weights[name]) if name in weights else ""
        figures = [f"{fit.log_likelihood:.2f}", f"{fit.aic:.2f}"] if fit.ok else ["", ""]
        status = Status(int(fit.status))
        note = _NOTES.get(status, status.name.lower().replace("_", " "))
        rows.append([name, weight, *figures, note])
    return Grid(["Model", "Weight", "Log-likelihood", "AIC", "Best fit"], rows)


def _parameters(found: Findings) -> Grid:
    subject = "In the weightiest model" if len(found.weights) > 1 else "Parameter"
    header = [subject, "Best fit", "95% interval", "Meaning"]
    fit = found.comparison.fits.get(found.selected or "")
    if fit is None or not fit.ok:
        return Grid(header, [])
    rows = []
    for name, (low, high) in fit.intervals().items():
        label, meaning = _PARAMETERS.get(name, (name.capitalize(), ""))
        if name.startswith("coefficients["):
            label, meaning = _effect(name.removeprefix("coefficients[")[:-1], found.events)
        if found.selected in _PLAIN_SHAPE_AND_SCALE and name in ("shape", "scale"):
            meaning = ""
        interval = f"{rounded(low)} to {rounded(high)}" if np.isfinite(high - low) else "not known"
        rows.append([label, rounded(fit.parameters[name]), interval, meaning])
    return Grid(header, rows)


def _effect(term: str, events: Events) -> tuple[str, str]:
    """The label of a covariate's coefficient, and its meaning."""
    for name, (base, *others) in events.source.levels.items():
        if term in (f"{name}={level}" for level in others):
            return f"Effect of {term}", f"above 0 is a higher rate than for {name}={base}"
    return f"Effect of {term}", "the log of the factor on the rate, for each 1 more"


def _modes(found: Findings) -> Grid:
    rows = []
    for mode in found.modes:
        figures = ["too few", "too few"]
        if mode.fit.ok:
            figures = [rounded(mode.fit.model.shape), rounded(mode.fit.model.scale)]
        share = percent(mode.failures / found.events.n_failures)
        rows.append([mode.name, f"{mode.failures:,}", share, *figures])
    return Grid(["Mode", "Failures", "Share", "Shape", "Scale"], rows)


def notes_for_a_plan(found: Findings) -> list[tuple[str, str]]:
    """What a plan's workbook says beside its tables: each sentence, under its heading."""
    story = tell(found, technical=False)
    sections = (story.questions, story.lead, story.plan, story.assumptions, story.warnings)
    return [("Log", f"{found.title}: {story.data}")] + [
        (section.title, sentence)
        for section in map(for_a_reader, sections)
        for sentence in section.sentences
    ]


def for_a_reader(section: Section) -> Section:
    """The section without its advice on the command's options, and with names in quotes."""
    sentences = filter(None, map(without_options, section.sentences))
    quoted = [re.sub("`([^`]*)`", r"“\1”", sentence) for sentence in sentences]
    return section._replace(sentences=quoted)


def render_text(found: Findings, wording: Wording = as_keyword) -> str:
    data, *sections = tell(found, technical=True)
    return render_sections(f"{found.title}: {data}", cast(list[Section], sections), wording)
