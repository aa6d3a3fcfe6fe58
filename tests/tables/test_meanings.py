"""Tables whose meaning is easy to mistake are read right, or lead there by their choices."""

import csv
import functools
import json
import random

import numpy as np
import pytest

import jaxrel as jr
from tests.tables.answering import answers_needed, attempt, power_law
from tests.tables.logs import as_csv

WORDS = ["Aster", "Birke", "Cedro", "Dalia", "Erle", "Fresno", "Ginster", "Haya", "Iris"]
WORDS += ["Jacinto", "Kiefer"]
# The events in a language of which the reader knows no word.
FINNISH = {
    "failure": "vika",
    "failed": "rikki",
    "fault": "häiriö",
    "repair": "korjaus",
    "end": "loppu",
    "running": "käynnissä",
    "install": "asennus",
    "replace": "vaihto",
    "yes": "kyllä",
    "no": "ei",
    "cracked": "murtunut",
    "no defect": "ehjä",
    "schedule": "huolto-ohjelma",
    "operator call": "ilmoitus",
}


def reworded(grid, way, seed):
    header, *body = grid
    if way == "as written":
        return grid
    if way == "other headers":
        return [WORDS[: len(header)], *body]
    order = random.Random(seed).sample(range(len(header)), len(header))
    if way == "another language":
        header = WORDS[: len(header)]
        body = [[FINNISH.get(cell, cell) for cell in row] for row in body]
    return [[row[place] for place in order] for row in (header, *body)]


def matches(right, events):
    if events.n_failures != right["failures"]:
        return False
    return np.allclose(power_law(events), right["power_law"], rtol=right["rtol"], atol=0)


@pytest.mark.parametrize("way", ["as written", "other headers", "another language", "reordered"])
def test_each_is_read_right_or_leads_there(shared, read, way):
    folder = shared / "inputs" / "meanings"
    needed = {}
    for name, answer in json.loads((folder / "answers.json").read_text()).items():
        grid = list(csv.reader((folder / name).read_text().splitlines()))
        reading = functools.partial(read, as_csv(reworded(grid, way, name)))
        if answer["right"] is None:
            assert attempt(reading).events is None, name
            continue
        try:
            needed[name] = answers_needed(reading, functools.partial(matches, answer["right"]))
        except AssertionError as error:
            raise AssertionError(f"{name}: {error}") from None
    assert list(needed.values()).count(0) >= 10, needed


def test_the_public_logs_raise_no_question(shared):
    others = ("excavator_work_orders", "gaas_laser")
    for path in sorted((shared / "data").glob("*.csv")):
        if path.stem not in others:
            assert jr.read_events(path, strict=True).questions == []


def test_readings_of_wear_are_no_failure_log(public):
    with pytest.raises(jr.InputError, match="`increase` looks like readings of wear"):
        public("gaas_laser")


def test_the_excavators_one_column_of_dates_is_the_time(public):
    with pytest.raises(jr.InputError, match="`PM01` is not a known event") as refusal:
        public("excavator_work_orders")
    options = [choice.options for choice in refusal.value.choices]
    assert {"time": "BscStartDate", "event": "PMType", "failure": "PM01"} in options
