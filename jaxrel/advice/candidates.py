"""The models that an analysis considers. A new one is a line in `CANDIDATES`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxrel.base.errors import InputError, listing, option
from jaxrel.data.events import Events
from jaxrel.models.effects import (
    AgeReduction,
    BrownProschan,
    GammaFrailty,
    IntensityReduction,
    Perfect,
)
from jaxrel.models.history import first_rows, latest
from jaxrel.models.intensities.families import (
    Bathtub,
    Constant,
    DelayedS,
    Erlang2,
    GoelOkumoto,
    InflectionS,
    LogLinear,
    MusaOkumoto,
    PowerLaw,
    RateStep,
)
from jaxrel.models.intensities.lifetimes import Gamma, Gompertz, LogLogistic, LogNormal
from jaxrel.models.parameters import Model
from jaxrel.models.process import Process, as_process
from jaxrel.tables.log import Kind, repeats

_MOST_TIES = 0.2  # of the failures
_LONGEST_HIDDEN_LIFE = 32  # rows
_FEWEST_FRAIL_SYSTEMS = 3

# Whether a model is a default for a log: yes, no, or the reason why it would be but is not.
Suits: TypeAlias = Callable[[Events], bool | str]


def is_tie_heavy(events: Events) -> bool:
    ties = repeats(events.system, events.time, events.kind).sum()
    return bool(ties > _MOST_TIES * events.n_failures)


def _always(events: Events) -> bool:
    return True


def _on_request(events: Events) -> bool:
    return False


def _lives(events: Events) -> bool:
    return events.lifetimes


def _histories(events: Events) -> bool:
    return not events.lifetimes


def _repairs(events: Events) -> bool | str:
    if events.lifetimes:
        return False
    if is_tie_heavy(events):
        return "So many failures share an instant that they would pass for a repair effect."
    return True


def _short_lives(events: Events) -> bool | str:
    position = np.arange(len(events.kind)) - latest(first_rows(events, [None]))
    if _repairs(events) is True and position.max() >= _LONGEST_HIDDEN_LIFE:
        request = option("models", "brown-proschan")
        return f"It would be slow on such long histories. Ask for it with {request}."
    return _repairs(events)


def _has_pm(events: Events) -> bool:
    return bool(np.any(events.kind == Kind.PM))


def _repairs_and_pm(events: Events) -> bool | str:
    return _has_pm(events) and _repairs(events)


def _fleet(events: Events) -> bool:
    return not events.lifetimes and events.n_systems >= _FEWEST_FRAIL_SYSTEMS


class Candidate(NamedTuple):
    name: str
    model: Model
    label: str  # for a reader who knows no model by name
    suits: Suits = _on_request
    prior: float = 1.0  # its weight before the log is seen, relative to the others'

    def given(self, covariates: Sequence[str]) -> Model:
        if not covariates:
            return self.model
        process = as_process(self.model)
        return Process(process.intensity, process.repair, process.pm, covariates, process.frailty)


def _power_law(**parts: Any) -> Process:
    return Process(PowerLaw(), **parts)


CANDIDATES = (
    Candidate("constant", Constant(), "Steady rate", _always),
    Candidate("power-law", PowerLaw(), "Rate follows a power of age (Weibull)", _always),
    Candidate("log-linear", LogLinear(), "Rate changes exponentially", _histories),
    Candidate("bathtub", Bathtub(), "Early failures, then wear-out", _histories, 0.1),
    Candidate("step", RateStep(), "Rate steps up at some age", _histories, 0.3),
    Candidate("goel-okumoto", GoelOkumoto(), "Faults are used up", _histories, 0.1),
    Candidate("musa-okumoto", MusaOkumoto(), "Slow, lasting improvement", _histories, 0.1),
    Candidate(
        "kijima-1",
        _power_law(repair=AgeReduction(memory=1)),
        "Repairs undo recent wear",
        _repairs,
        0.3,
    ),
    Candidate(
        "kijima-2",
        _power_law(repair=AgeReduction()),
        "Repairs undo a share of all wear",
        _repairs,
        0.3,
    ),
    Candidate(
        "brown-proschan",
        _power_law(repair=BrownProschan()),
        "Some repairs renew the unit",
        _short_lives,
        0.2,
    ),
    Candidate(
        "frailty", _power_law(frailty=GammaFrailty()), "Units differ in their rates", _fleet, 0.5
    ),
    Candidate("partial-pm", _power_law(pm=AgeReduction()), "PM undoes a share of wear", _has_pm),
    Candidate(
        "kijima-2-partial-pm",
        _power_law(repair=AgeReduction(), pm=AgeReduction()),
        "Repairs and PM each undo a share of wear",
        _repairs_and_pm,
        0.3,
    ),
    Candidate("gompertz", Gompertz(), "Hazard grows exponentially (Gompertz)", _lives),
    Candidate("gamma", Gamma(), "Hazard levels off (gamma)", _lives),
    Candidate("log-logistic", LogLogistic(), "Hazard rises, then falls (log-logistic)", _lives),
    Candidate("lognormal", LogNormal(), "Hazard rises, then falls (lognormal)", _lives),
    Candidate("delayed-s", DelayedS(), "Faults are found late, then used up"),
    Candidate("inflection-s", InflectionS(), "Faults are found ever faster, then used up"),
    Candidate("erlang-2", Erlang2(), "Rate rises, then levels off"),
    Candidate("renewal", _power_law(repair=Perfect()), "Every repair renews the unit"),
    Candidate(
        "intensity-reduction",
        _power_law(repair=IntensityReduction(memory=1)),
        "Repairs lower the rate",
    ),
)
BY_NAME = {candidate.name: candidate for candidate in CANDIDATES}


class Shortlist(NamedTuple):
    models: dict[str, Model]
    priors: dict[str, float]
    skipped: dict[str, str]  # why, by name
    windowed: bool = False  # whether models far behind the best lose their weight


def shortlist(
    events: Events, names: Sequence[str] = (), covariates: Sequence[str] = ()
) -> Shortlist:
    """The named candidates at equal prior weights; or else those that suit the log at their own."""
    if unknown := [name for name in names if name not in BY_NAME]:
        raise InputError(
            f"Unknown model {listing(unknown)}. The models are {listing(BY_NAME, 40)}."
        )
    verdicts: dict[str, bool | str] = dict.fromkeys(names, True)
    if not names:
        verdicts = {candidate.name: candidate.suits(events) for candidate in CANDIDATES}
    chosen = [BY_NAME[name] for name, verdict in verdicts.items() if verdict is True]
    return Shortlist(
        {candidate.name: candidate.given(covariates) for candidate in chosen},
        {candidate.name: 1.0 if names else candidate.prior for candidate in chosen},
        {name: verdict for name, verdict in verdicts.items() if isinstance(verdict, str)},
        windowed=not names,
    )


def label_of(name: str) -> str:
    return BY_NAME[name].label if name in BY_NAME else name.capitalize()
