"""An analysis as one self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jinja2
import matplotlib
from matplotlib.figure import Figure

from jaxrel.advice.findings import Findings
from jaxrel.base.errors import printable
from jaxrel.base.text import Section
from jaxrel.beliefs.belief import as_belief
from jaxrel.diagnostics.windows import oldest_age
from jaxrel.report.advice_plots import (
    Spending,
    plot_landscape,
    plot_modes,
    plot_probability,
    plot_spending,
)
from jaxrel.report.data_plots import plot_events, plot_intensity, plot_mcf, plot_residuals
from jaxrel.report.decision_plots import plot_cost
from jaxrel.report.recommendation import costs_entered
from jaxrel.report.story import for_a_reader, tell

# Fixed margins: a layout engine would draw each figure twice.
_FRAME = (0.18, 0.15, 0.79, 0.75)


class Picture(NamedTuple):
    caption: str
    source: str


def picture(caption: str, plot: Callable[..., Any], *args: Any, **options: Any) -> Picture:
    # Text stays text in the SVG, so the browser's fonts draw any script that Matplotlib's lack.
    settings: Any = {
        "svg.fonttype": "none",
        "svg.hashsalt": "jaxrel",
        "font.size": 10,
        "text.usetex": False,
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((5.2, 3.3))
        plot(*args, **options, ax=figure.add_axes(_FRAME))
        buffer = io.BytesIO()
        no_metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        figure.savefig(buffer, format="svg", dpi=150, metadata=no_metadata)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return Picture(caption, f"data:image/svg+xml;base64,{encoded}")


def _decision(found: Findings) -> list[Picture]:
    advice = found.advice
    unit = found.events.source.unit
    if advice is None or not advice.optimum.ok:
        return []
    if advice.landscape is None:
        solved = (advice.policy, advice.belief, advice.optimum)
        return [picture("The best schedule.", plot_cost, *solved, unit=unit)]
    caption = f"What each {advice.main} would cost in the long run."
    return [picture(caption, plot_landscape, advice, unit)]


def _evidence(found: Findings) -> Iterator[Picture]:
    events = found.events
    unit = events.source.unit
    yield picture("The log. Grey lines are the time watched.", plot_events, events)
    if found.belief is None or not events.n_failures:
        return
    belief = as_belief(found.belief)
    oldest = oldest_age(events)
    if events.lifetimes:
        caption = "Probability plot. Points near the line mean a good fit."
        yield picture(caption, plot_probability, belief, events)
    else:
        caption = "Failures so far, beside what the models expect. "
        caption += "A curve that bends up is wear-out."
        yield picture(caption, plot_mcf, events, {"Models": belief} if found.checks else None)
    if found.modes:
        caption = "Which failure modes matter at each age, with their counts."
        yield picture(caption, plot_modes, found.modes, oldest, unit)
    proviso = "" if events.lifetimes else ", before any effect of repairs or PM"
    caption = f"The failure rate of a new unit{proviso}."
    yield picture(caption, plot_intensity, belief, oldest, unit=unit)
    if found.checks and events.count is None and not events.lifetimes:
        caption = "The gaps between failures. Points near the line mean a good fit."
        yield picture(caption, plot_residuals, belief, events)


def render_page(found: Findings) -> str:
    story = tell(found, technical=False)
    spending = []
    if found.plan and found.plan.ok:
        shown = (Spending.of(found.plan), found.plan.level, found.plan.labels.unit)
        spending = [picture("The spending in each period.", plot_spending, *shown)]
    body = [
        ("plan", story.plan, spending),
        ("decision", story.sure, _decision(found)),
        ("evidence", story.evidence, list(_evidence(found))),
        ("assumptions", story.assumptions, []),
        ("warnings", story.warnings, []),
    ]
    costs = costs_entered(found.advice)[:1] if found.advice else []
    return fill_page(found.title, " ".join([story.data, *costs]), story.questions, story.lead, body)


def fill_page(
    title: str,
    data: str,
    questions: Section,
    lead: Section,
    body: list[tuple[str, Section, list[Picture]]],
) -> str:
    """The page. Each part of its `body` has a name, a section and some pictures."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxrel.report", "."),
        autoescape=True,
        finalize=printable,
        trim_blocks=True,
    )
    return environment.get_template("page.html").render(
        title=title,
        data=data,
        questions=for_a_reader(questions),
        lead=for_a_reader(lead),
        warned=any(section.sentences for name, section, _ in body if name == "warnings"),
        body=[(name, for_a_reader(section), pictures) for name, section, pictures in body],
    )
