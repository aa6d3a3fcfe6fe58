"""From doubts to one of three ends: a reading, a reading with a question, or a refusal."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.base.errors import Choice, InputError, counted
from jaxrel.tables.log import Log
from jaxrel.tables.meaning import (
    clocks,
    counts,
    events,
    flags,
    grids,
    histories,
    measurements,
    orders,
    parts,
    planned,
    units,
    values,
    watches,
)
from jaxrel.tables.meaning.power_law import Sketch, sketch
from jaxrel.tables.meaning.survey import LEAD, Doubt, Survey, Weight
from jaxrel.tables.questions import MOST_CHOICES, Question
from jaxrel.tables.table import BadCell

# Each looks for one way in which the present reading may be wrong. The first ones say what the
# columns are; the later ones account for the columns that are left over.
CHECKS: tuple[Callable[[Survey], Doubt | None], ...] = (
    measurements.shares_failed,
    measurements.readings_of_wear,
    units.unit_column,
    events.event_column,
    clocks.time_columns,
    values.event_values,
    events.blank_modes,
    clocks.open_bounds,
    clocks.outages,
    parts.unit_parts,
    flags.polarity,
    histories.meter_restarts,
    histories.one_life_each,
    flags.snapshots,
    units.names_of_lives,
    clocks.day_counts,
    watches.passed_over_install,
    watches.passed_over_exit,
    orders.order_lines,
    clocks.other_clock,
    flags.second_flag,
    flags.closing_zeros,
    flags.passed_over_flag,
    units.passed_over_units,
    parts.passed_over_parts,
    counts.passed_over_count,
    watches.passed_over_entry,
    planned.planned_work,
    histories.ages_or_lives,
    histories.late_records,
)
_MOST_TRIED = 12  # rivals of one doubt
_MOST_MENDS = 2  # rivals of each further doubt, that are tried on a reading that fails
_HEAD_START = 2
_MOST_ADOPTIONS = 12
_FEWEST_ROWS = 5  # a shorter table shows no pattern, so its doubts are only noted


class Trial(NamedTuple):
    """A choice, and what comes of it: a log, an error, or `None` for a further question."""

    choice: Choice
    outcome: Log | InputError | None
    sketch: Sketch | None = None

    @property
    def fits(self) -> bool:
        return not isinstance(self.outcome, InputError)

    def repeats(self, other: "Trial") -> bool:
        if self.sketch is None or other.sketch is None:
            return self.choice.options == other.choice.options
        return self.sketch.is_like(other.sketch)


class _Settled(NamedTuple):
    survey: Survey
    doubts: list[Doubt]  # those that are still open
    notes: list[str]  # of the meanings that were adopted on the way


def settle(survey: Survey) -> Log:
    """The log, with any question. An `InputError` carries the choices that would give one."""
    survey, doubts, notes = _adopt_proofs(survey, trying=False)
    if doubts and doubts[-1].keep is None:
        raise _refusal(survey, doubts[-1])
    question, weight = _weigh(survey, doubts)
    if question and weight is Weight.PRESSING:
        raise question.as_refusal()
    log = survey.outcome
    if isinstance(log, InputError):
        own = [_whole(survey, Trial(choice, None)) for choice in log.choices]
        raise InputError(log.template, own or (question.choices if question else ()))
    if question and (survey.options.strict or not survey.is_guided):
        raise question.as_refusal()
    if question and survey.size < _FEWEST_ROWS:
        notes.append(" ".join(question.sentences))
        question = None
    source = dataclasses.replace(
        log.source,
        assumptions=(*notes, *log.source.assumptions),
        questions=(question,) if question else (),
        options=survey.options.given | log.source.options,
    )
    return dataclasses.replace(log, source=source)


def _weigh(survey: Survey, doubts: list[Doubt]) -> tuple[Question | None, Weight]:
    """The question on the doubts whose rivals fit, and give another power law than the present."""
    if not doubts:
        return None, Weight.POSSIBLE
    present = Trial(Choice("", {}), survey.outcome, sketch(survey.log) if survey.log else None)
    real = []
    for doubt in sorted(doubts, key=lambda doubt: -doubt.weight):
        rivals = _distinct(_tried(survey, doubt.rivals), [present])
        if rivals or doubt.is_of_the_whole:
            real.append((doubt, rivals))
    if not real:
        return None, Weight.POSSIBLE
    return _question(survey, real, present), real[0][0].weight


def _adopt_proofs(survey: Survey, *, trying: bool) -> _Settled:
    """Adopt whatever the content proves. A doubt that leaves no reading comes last, and ends it."""
    notes: list[str] = []
    while True:
        doubts, proof = _first_proof(survey, trying=trying)
        if proof is None or len(notes) == _MOST_ADOPTIONS:
            return _Settled(survey, doubts, notes)
        notes.append(f"From the content: {proof.meaning}")
        is_guided = survey.is_guided and not doubts[-1].is_basic
        survey = survey.given(proof.options, is_guided=is_guided)


def _first_proof(survey: Survey, *, trying: bool) -> tuple[list[Doubt], Choice | None]:
    """The doubts up to the first that rules out the present reading; and its proof, if any."""
    doubts: list[Doubt] = []
    for doubt in _doubts(survey):
        if doubt.keep is not None:
            doubts.append(doubt)
            continue
        proof = _proof(survey, doubt, trying=trying) if doubt.weight is Weight.PROVEN else None
        if proof is None and any(each.is_of_the_whole for each in doubts):
            break  # whether this is a failure log at all comes first
        return [*doubts, doubt], proof
    return doubts, None


def _doubts(survey: Survey) -> Iterator[Doubt]:
    if across := grids.times_across(survey):
        yield across
    if survey.grid is None:
        yield from filter(None, (check(survey) for check in CHECKS))


def _proof(survey: Survey, doubt: Doubt, *, trying: bool) -> Choice | None:
    """The rival that stands out from those that fit, if one does."""
    if len(doubt.rivals) <= 1:
        return doubt.rivals[0] if doubt.rivals else None
    least = max(doubt.scores) - LEAD
    leading = list(itertools.compress(doubt.rivals, np.greater(doubt.scores, least)))
    if trying:
        return leading[0] if len(leading) == 1 else None
    trials = _tried(survey, leading)
    # A flawed cell does not show that its column is the wrong one.
    if any(isinstance(trial.outcome, BadCell) for trial in trials):
        return None
    fitting = _distinct(trials, [])
    return fitting[0].choice if len(fitting) == 1 else None


def _tried(survey: Survey, choices: Sequence[Choice]) -> list[Trial]:
    return [_trial(survey, choice) for choice in choices[:_MOST_TRIED]]


def _trial(survey: Survey, choice: Choice) -> Trial:
    try:
        survey, doubts, _ = _adopt_proofs(survey.given(choice.options), trying=True)
    except InputError as error:
        return Trial(choice, None if error.choices else error)
    outcome = survey.outcome
    if doubts and doubts[-1].keep is None:
        return Trial(choice, None if doubts[-1].rivals else InputError(doubts[-1].text))
    if isinstance(outcome, InputError):
        mends = (rival for doubt in doubts for rival in doubt.rivals[:_MOST_MENDS])
        mendable = outcome.choices or any(_reads(survey, mend) for mend in mends)
        return Trial(choice, None if mendable else outcome)
    return Trial(choice, outcome, sketch(outcome))


def _reads(survey: Survey, choice: Choice) -> bool:
    try:
        return survey.given(choice.options).log is not None
    except InputError:
        return False


def _distinct(trials: Sequence[Trial], known: Sequence[Trial]) -> list[Trial]:
    """Those that fit, less each that comes to the same as an earlier or a `known` one."""
    kept: list[Trial] = []
    for trial in trials:
        if trial.fits and not any(trial.repeats(other) for other in (*known, *kept)):
            kept.append(trial)
    return kept


def _refusal(survey: Survey, doubt: Doubt) -> InputError:
    trials = _tried(survey, doubt.rivals)
    fitting = _distinct(trials, [])[:MOST_CHOICES]
    choices = [_whole(survey, trial) for trial in fitting]
    flaws = [trial.outcome for trial in trials[:1] if isinstance(trial.outcome, BadCell)]
    return InputError(flaws[0].template if flaws else doubt.text, choices)


def _question(
    survey: Survey, real: Sequence[tuple[Doubt, list[Trial]]], present: Trial
) -> Question:
    """One question for all the doubts, so that one answer can keep the present reading."""
    # The doubts take turns, each with its likeliest rival first. The weightiest has a head start.
    ranked = [
        (doubt.weight is Weight.REMOTE, rank - _HEAD_START * (place == 0), trial)
        for place, (doubt, trials) in enumerate(real)
        for rank, trial in enumerate(trials)
    ]
    rivals = _distinct([trial for *_, trial in sorted(ranked, key=lambda each: each[:2])], [])
    choices = [_whole(survey, trial) for trial in rivals[: MOST_CHOICES - 1]]
    kept = survey.options.with_answer({})
    told: list[
        tuple[str, str]
    ] = []  # of several doubts about one column, the first speaks for the others
    for doubt, _ in real:
        assert doubt.keep is not None
        before = kept
        kept = kept.with_answer(doubt.keep.options)
        if not told or any(
            getattr(kept, name) != getattr(before, name) for name in doubt.keep.options
        ):
            told.append((doubt.text, doubt.keep.meaning))
    texts, meanings = (" ".join(parts) for parts in zip(*told, strict=True))
    if present.fits or any(doubt.is_of_the_whole for doubt, _ in real):
        choices.append(Choice(_with_outcome(meanings, present), kept.given))
    return Question(texts, tuple(choices))


def _whole(survey: Survey, trial: Trial) -> Choice:
    """The choice, with every option that led to it."""
    options = survey.options.with_answer(trial.choice.options).given
    # The answer's own options come last, and in its order.
    earlier = {name: value for name, value in options.items() if name not in trial.choice.options}
    own = {name: options[name] for name in trial.choice.options if name in options}
    return Choice(_with_outcome(trial.choice.meaning, trial), earlier | own)


def _with_outcome(meaning: str, trial: Trial) -> str:
    log = trial.outcome
    if not isinstance(log, Log):
        return meaning
    units_read = counted(log.total(log.closing), "unit")
    return f"{meaning} That gives {units_read} and {counted(log.total(log.failures), 'failure')}."
