"""The one-call workflow: from a log to advice, in words, as JSON or as a page."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxrel.advice.cost_ranges import checked_ranges
from jaxrel.advice.deciding import Question
from jaxrel.advice.examining import Brief, examine
from jaxrel.advice.findings import Findings
from jaxrel.base.arrays import one_size, padded_rows, require
from jaxrel.base.errors import InputError, JaxrelWarning, listing, option, warn
from jaxrel.base.files import write_atomically
from jaxrel.beliefs.belief import AnyBelief
from jaxrel.compute.compiling import FLOAT32, in_float32, small_work
from jaxrel.compute.derivatives import on_host
from jaxrel.data.events import Events, padded
from jaxrel.data.reading import read_events
from jaxrel.decisions.limits import make_limits, require_known
from jaxrel.decisions.policy import Policy
from jaxrel.models.binding import require_one_log
from jaxrel.policies.periodic_replacement import PeriodicReplacement
from jaxrel.policies.periodic_service import PeriodicService
from jaxrel.policies.registry import clock_origin
from jaxrel.report.document import render_json
from jaxrel.report.story import render_text

if TYPE_CHECKING:
    from jaxrel.plant_plan import PlantPlan

# Logs of up to so many rows share their compiled code.
_LEAST_ROWS = 256


class Analysis(Findings):
    """What `analyze` finds. It prints as text.

    `belief` is the average of the models, whose `weights` are by name; `selected` names the
    weightiest. `wear_out` is the probability that the intensity rises with age. `advice` holds the
    `optimum`, its `range` and any `review_at`.

    >>> found = jr.analyze("example:pump", models=["constant"])
    >>> isinstance(found, jr.Analysis), found.selected, found.wear_out
    (True, 'constant', 0.0)
    """

    def to_json(self) -> str:
        """One strict JSON object. "Never", and any number that is not finite, is `null`."""
        return render_json(self)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from jaxrel.report.page import render_page

        with warnings.catch_warnings(), one_size(_LEAST_ROWS), small_work():
            warnings.simplefilter("ignore", JaxrelWarning)  # they are among the cautions already
            page = render_page(self)
        write_atomically(path, page.encode("utf-8", "replace"))

    def __repr__(self) -> str:
        return render_text(self)


@on_host
def analyze(
    log: Events | str | os.PathLike[str],
    policy: Policy | None = None,
    *,
    models: Sequence[str] = (),
    covariates: Sequence[str] = (),
    prior: AnyBelief | None = None,
    pm_factor: float = 1.0,
    current: float | None = None,
    title: str | None = None,
    max_age: float | None = None,
    by: str | Sequence[str] | None = None,
    costs: object = None,
    cost_ranges: Mapping[str, tuple[float, float]] | None = None,
    **constraints: Any,
) -> Any:
    """Weigh the `models` that suit a log, and find the best decision of `policy` under them all.

    A `prior` is updated by the log, with `pm_factor` if it is a `GammaBetaGrid`, and decides in
    their place. `current` is today's value of the decision, and `max_age` the age at which a unit
    goes anyway. With `cost_ranges`, such as `{"cost_repair": (2.0, 6.0)}`, it says whether the
    costs or the data limit the advice most. The other keyword arguments are the constraints of
    `optimize`.

    The result is an `Analysis`. With `by` or `costs`, which are those of `plan_plant`, it is a
    `PlantPlan` that holds each group's advice and a year's forecast.

    >>> found = jr.analyze("example:pump", jr.PeriodicReplacement(1.0, 7.5), models=["constant"])
    >>> found.advice.decision
    inf
    """
    if policy is not None:
        require_known(analyze, constraints, make_limits)
    title = title or ("The log" if isinstance(log, Events) else os.path.basename(log))
    events = log if isinstance(log, Events) else read_events(log)
    require_one_log(events)
    if by is not None or costs is not None:
        of_one_fleet = models or covariates or prior or current or cost_ranges or constraints
        return _by_group(
            events, policy, (by, costs), max_age, title, of_one_fleet=bool(of_one_fleet)
        )
    if current is not None:
        require("current", current)
    question = None
    options = {"current": current, "max_age": max_age, "cost_ranges": cost_ranges}
    given = [name for name, value in options.items() if value]
    if policy is not None:
        limits = _with_max_age(policy, max_age, constraints)
        question = Question(policy, current, limits, checked_ranges(policy, cost_ranges or {}))
    elif unused := [*constraints, *given]:
        warn(
            f"Not used without a policy: {listing(unused)}. "
            "Pass one, such as `PeriodicReplacement(1.0, 5.0)`."
        )
    names = [models] if isinstance(models, str) else list(models)
    brief = Brief(title, names, covariates, prior, pm_factor)
    if in_float32():
        warn(FLOAT32)
    with warnings.catch_warnings(), one_size(_LEAST_ROWS), small_work():
        warnings.simplefilter("ignore", JaxrelWarning)  # what matters of them is among the cautions
        found = examine(padded(events, padded_rows(len(events.kind))), brief, question)
    if in_float32():
        found.cautions.append(FLOAT32)
    if max_age is not None and isinstance(policy, PeriodicService) and policy.periods is None:
        found.notes.append(
            "Units are serviced for ever, so the maximum age only caps the time between services."
        )
    return Analysis(**vars(found))


def _by_group(
    events: Events,
    policy: Policy | None,
    tables: tuple[str | Sequence[str] | None, object],
    max_age: float | None,
    title: str,
    *,
    of_one_fleet: bool,
) -> "PlantPlan":
    from jaxrel.plant.planning import yearly_brief
    from jaxrel.plant_plan import planned

    is_plain = policy is None or (type(policy) is PeriodicReplacement and not policy.discount_rate)
    if of_one_fleet or not is_plain:
        raise InputError(
            "Groups are advised under `PeriodicReplacement` with no discount, and take no models, "
            "prior, range of costs or constraint but `max_age`. "
            "For others, analyse each of `events.by(...)`."
        )
    defaults = {name: getattr(policy, name, None) for name in ("cost_repair", "cost_replace")}
    brief = yearly_brief(events, *tables, defaults | {"max_age": max_age})
    return planned(events, brief, title, with_jobs=False)


def _with_max_age(
    policy: Policy, max_age: float | None, constraints: dict[str, Any]
) -> dict[str, Any]:
    if max_age is None:
        return constraints
    require("max_age", max_age, strict=True)
    name, kind = next(iter(policy.decisions().items()))
    longest = (max_age - clock_origin(policy)) / (getattr(policy, "periods", None) or 1)
    if kind.kind != "time" or len(policy.decisions()) > 1 or not longest > 0:
        raise InputError(f"{option('max_age')} does not go with this policy, or leaves it no time.")
    bounds = dict(constraints.get("bounds") or {})
    low, high = bounds.get(name, (None, None))
    bounds[name] = (low, longest if high is None else min(high, longest))
    return constraints | {"bounds": bounds}
