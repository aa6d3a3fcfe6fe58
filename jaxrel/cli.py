"""The command line. It only parses arguments, and imports JAX only once there is work to do."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxrel import __version__
from jaxrel.base.errors import InputError, printable

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True, rich_markup_mode=None)


def _option(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, show_default=False, **settings)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"jaxrel {__version__}")
        raise typer.Exit


@app.callback()
def _root(version: Annotated[bool, _option("Show the version.", "--version", callback=_version)] = False) -> None:
    """From a failure log to a maintenance decision."""


@app.command()
def analyze(
    file: Annotated[str, typer.Argument(help="A CSV, TSV, xlsx or Parquet log, or example:pump.", show_default=False)],
    model: Annotated[
        list[str] | None,
        _option(
            "A model to compare; repeat for more. By default those that suit the log, of: constant, power-law, "
            "log-linear, goel-okumoto, musa-okumoto, kijima-1, kijima-2, brown-proschan, partial-pm, "
            "kijima-2-partial-pm. Also: renewal, intensity-reduction, frailty, delayed-s, inflection-s, erlang-2."
        ),
    ] = None,
    covariate: Annotated[list[str] | None, _option("A column that scales the intensity; repeat for more.")] = None,
    cost_repair: Annotated[float | None, _option("The cost of a failure and its repair.")] = None,
    cost_replace: Annotated[float | None, _option("The cost of a planned replacement.")] = None,
    cost_pm: Annotated[float | None, _option("The cost of a PM.")] = None,
    current_interval: Annotated[float | None, _option("Today's interval, to show what the advice saves.")] = None,
    as_json: Annotated[bool, _option("Print one JSON object and nothing else.", "--json")] = False,
    report: Annotated[Path | None, _option("Write a self-contained HTML page.")] = None,
    system: Annotated[str | None, _option("The column that names the system.")] = None,
    time: Annotated[str | None, _option("The column of ages or dates.")] = None,
    event: Annotated[str | None, _option("The column that says what happened.")] = None,
    failure: Annotated[list[str] | None, _option("An event value that means a failure; repeat for more.")] = None,
    pm: Annotated[list[str] | None, _option("An event value that means PM; repeat for more.")] = None,
    replace: Annotated[list[str] | None, _option("An event value that means replacement; repeat for more.")] = None,
    unit: Annotated[str | None, _option("The unit of age. Dates are converted to it; by default to days.")] = None,
    day_first: Annotated[
        bool | None, _option("The order of dates such as 01/02/2020.", "--day-first/--month-first")
    ] = None,
    decimal: Annotated[str | None, _option("The decimal mark: . or ,")] = None,
    gaps: Annotated[bool | None, _option("Whether times count from the previous row.", "--gaps/--ages")] = None,
    merge_within: Annotated[float | None, _option("Count as one the failures within so long of the first.")] = None,
    drop_duplicates: Annotated[bool, _option("Keep one of each set of identical rows.", "--drop-duplicates")] = False,
    encoding: Annotated[str | None, _option("The text encoding, if it is detected wrongly.")] = None,
    separator: Annotated[str | None, _option("The character between cells, if it is detected wrongly.")] = None,
    sheet: Annotated[str | None, _option("The sheet of a workbook.")] = None,
    policy: Annotated[
        str | None,
        _option(
            "periodic-replacement (the default), periodic-service (the default if the log has PM), age-replacement, "
            "periodic-pm, sequential-pm, post-warranty or repair-depth."
        ),
    ] = None,
    discount_rate: Annotated[float | None, _option("A continuous discount rate, per unit of age.")] = None,
    quality: Annotated[str | None, _option("What a PM multiplies the intensity by: 1.2, or a range 1:1.5.")] = None,
    periods: Annotated[int | None, _option("The periods between replacements.")] = None,
    warranty_length: Annotated[float | None, _option("The length of the warranty.")] = None,
    warranty_kind: Annotated[str | None, _option("free (the default), pro-rata or combined.")] = None,
    free_length: Annotated[float | None, _option("The free part of a combined warranty.")] = None,
    renewing: Annotated[
        bool | None, _option("Whether a claim renews the warranty.", "--renewing/--non-renewing")
    ] = None,
    cost_failure_in_warranty: Annotated[
        float | None, _option("The owner's loss from a failure under warranty.")
    ] = None,
    cost_failure_after: Annotated[float | None, _option("The owner's loss from a later failure.")] = None,
    age: Annotated[float | None, _option("The present age, for repair-depth.")] = None,
    horizon: Annotated[float | None, _option("The age at the end of service, for repair-depth.")] = None,
    exponent: Annotated[float | None, _option("A repair costs cost-replace times its depth to this power.")] = None,
    min_reliability: Annotated[float | None, _option("A floor on the chance of no failure between actions.")] = None,
    max_intensity: Annotated[float | None, _option("A cap on the failure intensity.")] = None,
    prior: Annotated[Path | None, _option("A saved belief, to be updated by this log.")] = None,
    prior_moments: Annotated[str | None, _option("A conjugate prior: MEAN_COEFFICIENT,MEAN_SHAPE,SD_SHAPE.")] = None,
    prior_grid: Annotated[str | None, _option("A gamma-beta prior: A,B,C,D,LOW,HIGH and optionally POINTS.")] = None,
    pm_factor: Annotated[float, _option("What each PM in the log multiplied the intensity by.")] = 1.0,
    save_belief: Annotated[Path | None, _option("Save the updated belief, to be next time's --prior.")] = None,
    sweep_repair: Annotated[str | None, _option("Sweep the cost of repair over LOW:HIGH:POINTS.")] = None,
    sweep_replace: Annotated[str | None, _option("Sweep the cost of the planned action over LOW:HIGH:POINTS.")] = None,
    heat_map: Annotated[Path | None, _option("Draw the sweep, as .png, .svg or .pdf.")] = None,
    sweep_table: Annotated[Path | None, _option("Write the sweep, as .csv or .parquet.")] = None,
    no_cache: Annotated[bool, _option("Keep no compiled code on disk.", "--no-cache")] = False,
) -> None:
    """Compare the models that suit a log, and recommend a decision.

    The exit status is 0 for a result, 2 for bad input, and 1 if no model could be fitted.
    """
    arguments = dict(locals())
    try:
        from jaxrel.command import run

        status = run(arguments)
    except InputError as error:
        print(f"Error: {printable(error)}", file=sys.stderr)
        status = 2
    raise typer.Exit(status)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # XLA's own logging is of no use to a maintenance engineer
    gc.set_threshold(200_000, 50, 1000)  # importing and tracing make many objects, and little garbage
    try:
        app(prog_name="jaxrel")
    finally:
        gc.freeze()  # spares a walk over them all at exit


if __name__ == "__main__":
    main()
