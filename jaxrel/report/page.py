"""An analysis as one self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from jaxrel.base.errors import JaxrelWarning, printable
from jaxrel.diagnostics.windows import oldest_age
from jaxrel.inference.estimate import Fit
from jaxrel.models.process import as_process
from jaxrel.numerics.status import Status
from jaxrel.policies.information import value_of_information
from jaxrel.policies.sensitivity import sensitivity
from jaxrel.report.data_plots import plot_duane, plot_events, plot_intensity, plot_mcf, plot_residuals
from jaxrel.report.decision_plots import plot_cost, plot_tornado
from jaxrel.report.story import certainty, tell

if TYPE_CHECKING:
    from jaxrel.report.findings import Advice, Analysis


class Picture(NamedTuple):
    caption: str
    source: str


def _picture(caption: str, plot: Callable[..., Any], *args: Any, **options: Any) -> Picture:
    # Text stays text in the SVG, so the browser's fonts draw any script that Matplotlib's lack.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxrel", "font.size": 10, "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, buffer = Figure((5.2, 3.4), layout="constrained"), io.BytesIO()
        plot(*args, **options, ax=figure.add_subplot())
        figure.savefig(buffer, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Picture(caption, "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode())


def _decision(advice: "Advice", unit: str | None) -> tuple[list[str], list[Picture]]:
    """How sure the advice is, and its pictures."""
    policy, belief, best = advice.policy, advice.belief, advice.optimum
    caption = f"The cost of each decision, under the {advice.model} model."
    pictures = [_picture(caption, plot_cost, policy, belief, best, current=advice.current, unit=unit)]
    if int(best.status) == Status.NEVER and np.isinf(best.decision[next(iter(policy.decisions()))]).any():
        return [], pictures
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxrelWarning)
        moves = sensitivity(policy, belief, **advice.constraints)
        information = None if isinstance(belief, Fit) else value_of_information(policy, belief, **advice.constraints)
    if moves.ok:
        still = not any(np.any(value) for by_input in moves.decision.values() for value in by_input.values())
        caption = "What matters most: the effect of a 1% rise in each cost and parameter."
        pictures.append(_picture(caption, plot_tornado, moves, "cost" if still else None))
    if information is None:
        return [], pictures
    return certainty(advice, information, unit) + [information.message] * (not information.ok), pictures


def _evidence(analysis: "Analysis") -> list[Picture]:
    events = analysis.events
    fits = dict([(name, fit) for name, fit in analysis.comparison.fits.items() if fit.ok][:3])
    fits = {name: fit for name, fit in fits.items() if name == analysis.selected or as_process(fit.model)._poisson}
    pictures = [
        _picture("The log. Grey lines are the time watched.", plot_events, events),
        _picture("Failures so far, beside the best models. A curve that bends up is wear-out.", plot_mcf, events, fits),
    ]
    if analysis.belief is not None and events.n_failures:
        caption = "The failure intensity of a new unit, before any effect of repairs or PM."
        pictures.append(_picture(caption, plot_intensity, analysis.belief, oldest_age(events), unit=events.source.unit))
    if analysis.selected is not None and events.n_failures and events.count is None:
        fit = fits[analysis.selected]
        caption = f"Residuals of the {analysis.selected} model. Points near the line mean a good fit."
        pictures.append(_picture(caption, plot_residuals, fit, events))
        if events.n_systems == 1 and events._previous_time()[events.watched].min() == 0:
            pictures.append(_picture("Duane plot. A falling line is wear-out.", plot_duane, events, fit))
    return pictures


def render_page(analysis: "Analysis") -> str:
    sure: list[str] = []
    pictures: list[Picture] = []
    for advice in (analysis.advice, analysis.if_wearing):
        if advice is not None and advice.optimum.ok and (advice is not analysis.advice or not analysis.if_wearing):
            sure, pictures = _decision(advice, analysis.events.source.unit)
    if analysis.if_wearing is not None and sure:
        sure.insert(0, "These figures suppose that the power law holds.")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxrel.report", "."), autoescape=True, finalize=printable, trim_blocks=True
    )
    return environment.get_template("page.html").render(
        analysis=analysis, story=tell(analysis), sure=sure, decision=pictures, evidence=_evidence(analysis)
    )
