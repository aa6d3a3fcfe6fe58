"""Reading a log from a file or a frame."""

import dataclasses
import os
from collections.abc import Callable, Mapping

from jaxrel.base.errors import Choice, InputError, listing, option
from jaxrel.tables.components import keywords_in
from jaxrel.tables.content import Profile
from jaxrel.tables.files import PathLike, side_table, table_in
from jaxrel.tables.layouts.registry import LAYOUTS
from jaxrel.tables.log import Log
from jaxrel.tables.meaning.settling import settle
from jaxrel.tables.meaning.survey import Survey
from jaxrel.tables.options import Options
from jaxrel.tables.register import read_register
from jaxrel.tables.reshapes.registry import reshaped
from jaxrel.tables.saved import load_reading
from jaxrel.tables.table import Table, from_frame
from jaxrel.tables.tidying import skip_cancelled
from jaxrel.tables.vocabulary import word


def read_file(path: str | os.PathLike[str], options: Options) -> Log:
    """The log in a file of any supported format."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"`path` must be a file name, not {type(path).__name__}. "
            "For frames see `Events.from_table`."
        )
    return _read(lambda options: table_in(path, options), options, path)


def read_frame(data: object, options: Options) -> Log:
    """The log in a dict of columns or a frame."""
    return _read(lambda _: from_frame(data), options, None)


def _read(load: Callable[[Options], Table], options: Options, path: PathLike | None) -> Log:
    saved = None if options.reading is None else load_reading(options.reading)
    is_answered = bool(options.named("failure"))
    if saved is not None:
        options = saved.under(options)
    if options.layout not in (None, *LAYOUTS):
        raise InputError(
            f"{option('layout')} must be one of {listing(LAYOUTS)}, not {options.layout!r}."
        )
    try:
        table = load(options)
        headers = tuple(table.frame.columns)
        if saved is not None:
            options = saved.suited_to(table, options)
        log = _read_table(table, options, path)
    except InputError as error:
        whole = [Choice(each.meaning, options.given | each.options) for each in error.choices]
        raise InputError(error.template, whole) from error.__cause__
    source = dataclasses.replace(log.source, headers=headers, path=path)
    log = dataclasses.replace(log, source=source)
    return log if saved is None else saved.compared_with(log, options, is_answered=is_answered)


def _read_table(table: Table, options: Options, path: PathLike | None) -> Log:
    skip_cancelled(table, options)
    if options.keywords is not None and options.component is None:
        raise InputError(f"{option('keywords')} needs {option('component')}, the column of text.")
    if isinstance(options.keywords, Mapping):
        table.keywords = options.keywords
    elif options.keywords is not None:
        table.keywords = keywords_in(side_table("keywords", options.keywords, path, options))
    if options.register is not None:
        assets = side_table("register", options.register, path, options)
        table.register, options = read_register(assets, table, options)
    if options.component is not None and options.layout is None:
        options = dataclasses.replace(options, layout="events")
    if options.cost is None and (options.register is not None or options.component is not None):
        costs = [name for name in table.frame.columns if word(name) == "cost"]
        options = dataclasses.replace(options, cost=next(iter(costs), None))
    table, settled = reshaped(table, options)
    options = dataclasses.replace(options, layout=options.layout or settled)
    return settle(Survey(table, options, Profile(table.frame)))
