"""Matching a model of wear to its readings, on the host."""

import numpy as np

from jaxrel.base.arrays import padded_rows
from jaxrel.base.display import number
from jaxrel.base.errors import InputError, counted, listing, quoted
from jaxrel.compute.trees import changed
from jaxrel.models.covariates import term_values
from jaxrel.models.parameters import Scales, Summary, require_shared
from jaxrel.models.wear.wear import Increments, Wear
from jaxrel.tables.readings import Readings


def bind_wear(model: object, readings: object) -> tuple[Wear, Increments]:
    """The model with the direction and the covariates of the readings, and their increments."""
    if not isinstance(model, Wear) or not isinstance(readings, Readings):
        raise InputError(
            "`GammaWear` and `WienerWear` go with `read_readings`, and every other model with a "
            f"log of failures. This is {type(model).__name__} with {type(readings).__name__}."
        )
    require_shared(model)
    if model.falling is None:
        model = changed(model, falling=readings.falling)
    model = model.with_levels(readings.levels)
    terms = terms_of(model, readings)
    ends = np.flatnonzero(~readings.is_first)
    changes = model.accepted(readings.value[ends] - readings.value[ends - 1])
    _refuse_backward(readings, ends[np.isnan(changes)], type(model).__name__)
    size = padded_rows(len(ends))

    def padded(values: np.ndarray, fill: float) -> np.ndarray:
        return np.pad(values, (0, size - len(ends)), constant_values=fill)

    scales = _scales(readings, {term: np.asarray(values) for term, values in terms.items()})
    increments = Increments(
        system=padded(readings.system[ends], 0),
        start=padded(readings.time[ends - 1], 0.0),
        stop=padded(readings.time[ends], float(scales.time)),
        change=padded(np.asarray(changes), float(scales.count)),
        active=np.arange(size) < len(ends),
        terms={t: padded(v[ends], float(scales.columns[t].mean)) for t, v in terms.items()},
        scales=scales,
        systems=padded_rows(readings.n_systems),
    )
    average = {term: summary.mean for term, summary in scales.columns.items()}
    return changed(model, setting=average | model.setting), increments


def terms_of(model: Wear, readings: Readings) -> dict[str, np.ndarray]:
    """What each coefficient multiplies, at each reading."""
    for name in model.covariates:
        if name not in readings.columns:
            others = listing(readings.columns) or "none"
            raise InputError(f"The readings have no column `{name}`. Their others are {others}.")
        if (missing := np.isnan(readings.columns[name])).any():
            line = f"{readings.line_word} {readings.lines[missing][0]}"
            raise InputError(f"{line}: covariate `{name}` is missing.")
    terms = term_values(model, dict(readings.columns), readings.levels)
    return {term: np.asarray(values) for term, values in terms.items()}


def _refuse_backward(readings: Readings, rows: np.ndarray, family: str) -> None:
    if not len(rows):
        return
    row = rows[0]
    before, after = (number(value, 6) for value in readings.value[row - 1 : row + 1])
    others = f" In all, {counted(len(rows), 'reading')} do so." if len(rows) > 1 else ""
    raise InputError(
        f"{readings.line_word} {readings.lines[row]}: the wear of unit "
        f"{quoted(readings.systems[readings.system[row]])} goes backwards, from {before} to "
        f"{after}, which {family} cannot do.{others} Use `WienerWear`, or correct the reading."
    )


def _scales(readings: Readings, terms: dict[str, np.ndarray]) -> Scales:
    """The greatest age, and the wear that comes in so long."""
    watched = np.sum(readings.time[readings.is_last] - readings.time[readings.is_first])
    risen = np.abs(readings.value[readings.is_last] - readings.value[readings.is_first]).sum()
    oldest = np.asarray(readings.time.max() or 1.0)
    count = oldest * risen / watched if risen else np.ptp(readings.value) or 1.0
    columns = {
        term: Summary(*map(np.asarray, (values.mean(), values.std() or 1.0, np.abs(values).max())))
        for term, values in terms.items()
    }
    return Scales(oldest, np.asarray(count), columns, oldest)
