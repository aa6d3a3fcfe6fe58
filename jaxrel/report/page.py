"""An analysis as one self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jinja2
import matplotlib
from matplotlib.figure import Figure

from jaxrel.advice.findings import Findings
from jaxrel.base.errors import printable
from jaxrel.beliefs.belief import as_belief
from jaxrel.diagnostics.windows import oldest_age
from jaxrel.report.advice_plots import plot_landscape, plot_modes, plot_probability, plot_spending
from jaxrel.report.data_plots import plot_events, plot_intensity, plot_mcf, plot_residuals
from jaxrel.report.decision_plots import plot_cost
from jaxrel.report.recommendation import costs_entered
from jaxrel.report.story import for_a_reader, tell

# Fixed margins: a layout engine would draw each figure twice.
_FRAME = (0.18, 0.15, 0.79, 0.75)


class Picture(NamedTuple):
    caption: str
    source: str


def _picture(caption: str, plot: Callable[..., Any], *args: Any, **options: Any) -> Picture:
    # Text stays text in the SVG, so the browser's fonts draw any script that Matplotlib's lack.
    settings: Any = {
        "svg.fonttype": "none",
        "svg.hashsalt": "jaxrel",
        "font.size": 10,
        "text.usetex": False,
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, buffer = Figure((5.2, 3.3)), io.BytesIO()
        plot(*args, **options, ax=figure.add_axes(_FRAME))
        figure.savefig(
            buffer,
            format="svg",
            dpi=150,
            metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")),
        )
    return Picture(
        caption, "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    )


def _decision(found: Findings) -> list[Picture]:
    advice, unit = found.advice, found.events.source.unit
    if advice is None or not advice.optimum.ok:
        return []
    if advice.landscape is None:
        return [
            _picture(
                "The best schedule.",
                plot_cost,
                advice.policy,
                advice.belief,
                advice.optimum,
                unit=unit,
            )
        ]
    return [
        _picture(
            f"What each {advice.main} would cost in the long run.", plot_landscape, advice, unit
        )
    ]


def _evidence(found: Findings) -> list[Picture]:
    events, unit = found.events, found.events.source.unit
    pictures = [_picture("The log. Grey lines are the time watched.", plot_events, events)]
    if found.belief is None or not events.n_failures:
        return pictures
    belief, oldest = as_belief(found.belief), oldest_age(events)
    if events.lifetimes:
        pictures.append(
            _picture(
                "Probability plot. Points near the line mean a good fit.",
                plot_probability,
                belief,
                events,
            )
        )
    else:
        caption = (
            "Failures so far, beside what the models expect. A curve that bends up is wear-out."
        )
        pictures.append(
            _picture(caption, plot_mcf, events, {"Models": belief} if found.checks else None)
        )
    if found.modes:
        pictures.append(
            _picture(
                "Which failure modes matter at each age, with their counts.",
                plot_modes,
                found.modes,
                oldest,
                unit,
            )
        )
    caption = "The failure rate of a new unit" + (
        "." if events.lifetimes else ", before any effect of repairs or PM."
    )
    pictures.append(_picture(caption, plot_intensity, belief, oldest, unit=unit))
    if found.checks and events.count is None and not events.lifetimes:
        pictures.append(
            _picture(
                "The gaps between failures. Points near the line mean a good fit.",
                plot_residuals,
                belief,
                events,
            )
        )
    return pictures


def render_page(found: Findings) -> str:
    story = tell(found, technical=False)
    spending = (
        [_picture("The spending in each period.", plot_spending, found.plan)]
        if found.plan and found.plan.ok
        else []
    )
    body = [
        ("plan", story.plan, spending),
        ("decision", story.sure, _decision(found)),
        ("evidence", story.evidence, _evidence(found)),
        ("assumptions", story.assumptions, []),
        ("warnings", story.warnings, []),
    ]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxrel.report", "."),
        autoescape=True,
        finalize=printable,
        trim_blocks=True,
    )
    return environment.get_template("page.html").render(
        title=found.title,
        data=story.data,
        lead=for_a_reader(story.lead),
        costs=costs_entered(found.advice)[:1] if found.advice else [],
        warned=bool(found.cautions),
        body=[(name, for_a_reader(section), pictures) for name, section, pictures in body],
    )
