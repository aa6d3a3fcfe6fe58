"""Reading work orders with a register, their costs and their components."""

import polars as pl
import pytest
import xlsxwriter

import jaxrel as jr
from jaxrel.base.errors import InputError

ASSETS = "Tag,Type,Installed\nP1,Pump,2015-01-01\nP2,Pump,2020-07-01\nF1,Fan,2018-01-01\n"
ORDERS = (
    "Asset,Date,Text,Cost\n"
    "P1,2020-03-01,seal leaking,100\n"
    "P1,2021-03-01,Bearing noisy,300\n"
    "P2,2021-05-01,seals and bearing,500\n"
    "P1,2021-08-01,paint,50\n"
)
RECORDS = {"since": "2020-01-01", "until": "2021-12-31"}
KEYWORDS = {"seal": ["seal"], "bearing": ["bearing"]}


@pytest.fixture
def plant(read, tmp_path):
    def with_register(orders=ORDERS, assets=ASSETS, **options):
        (tmp_path / "assets.csv").write_text(assets)
        return read(orders, register=tmp_path / "assets.csv", **RECORDS | options)

    return with_register


def history(events, system):
    return events.to_frame().filter(system=system).select("time", "event").rows()


def test_an_old_asset_enters_late_and_one_that_never_failed_counts(plant):
    events = plant()
    assert history(events, "F1") == [(730, "start"), (1460, "end")]
    assert history(events, "P2") == [(304, "failure"), (548, "end")]
    sizes = {name: (each.n_systems, each.n_failures) for name, each in events.by("Type").items()}
    assert sizes == {"Fan": (1, 0), "Pump": (2, 4)}


def test_the_two_tables_may_be_sheets_of_one_workbook(plant, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "plant.xlsx") as book:
        for name, text in (("Orders", ORDERS), ("Assets", ASSETS)):
            pl.read_csv(text.encode(), try_parse_dates=True).write_excel(book, name)
    events = jr.read_events(tmp_path / "plant.xlsx", sheet="Orders", register="Assets", **RECORDS)
    assert events.to_frame().equals(plant().to_frame())


@pytest.mark.parametrize(
    ("order", "said"),
    [
        ("X9,2021-01-01,seal,1\n", "register lacks, `X9`: line 6"),
        ("P2,2020-02-01,seal,1\n", "before its installation, `P2`: line 6"),
    ],
)
def test_an_order_that_cannot_count_is_named_by_its_line(plant, order, said):
    with pytest.warns(jr.JaxrelWarning, match=said):
        assert plant(ORDERS + order).n_failures == 4


def test_a_repeated_tag_is_refused_with_its_lines(plant):
    with pytest.raises(InputError, match="`P1` stands more than once, on lines 2, 5"):
        plant(assets=ASSETS + "P1,Fan,2016-01-01\n")


def test_orders_that_match_no_keyword_or_several_are_counted(plant):
    events = plant(component="Text", keywords=KEYWORDS)
    counts = {name: each.n_failures for name, each in events.by("component").items()}
    assert counts == {"bearing": 1, "seal": 1, "several": 1, "unmatched": 1}
    notes = " ".join(events.assumptions)
    assert "no component as `unmatched`: line 5" in notes
    assert "several components as `several`: line 4" in notes


def test_replacing_a_component_renews_it_alone(plant):
    orders = (
        "Asset,Date,Event,Part\n"
        "P2,2020-09-01,failure,seal\nP2,2020-10-01,failure,motor\nP2,2021-12-01,replace,seal\n"
    )
    events = plant(orders, component="Part")
    costs = {"Part": ["seal", "motor"], "cost_replace": [3.0, 9.0]}
    plan = jr.plan_plant(events, costs=costs, horizon=90.0, period=90.0, cost_repair=1.0)
    ages = plan.units.filter(pl.col("system").str.starts_with("P2"))
    assert dict(ages.select("group", "age").rows()) == {"seal": 30, "motor": 548}


def test_a_log_that_seems_to_lack_its_register_says_so():
    assert "lack its asset register" in " ".join(jr.read_events("example:plant").assumptions)


def test_the_register_may_hold_the_costs_and_the_hours_of_a_job(plant):
    rows = [f"{line},1,2,8" for line in ASSETS.splitlines()[1:]]
    assets = "\n".join(["Tag,Type,Installed,cost_repair,cost_replace,hours", *rows])
    plan = jr.plan_plant(plant(assets=assets), horizon=90.0, period=90.0, max_age=1000.0)
    assert plan.jobs.select("cost", "hours").unique().rows() == [(2.0, 8.0)]


def test_names_that_differ_only_in_case_are_one_group(plant):
    events = plant(assets=ASSETS + "P3,PUMP,2019-01-01\n")
    assert {name: each.n_systems for name, each in events.by("Type").items()} == {
        "Fan": 1,
        "Pump": 3,
    }


def test_an_asset_that_is_marked_as_gone_with_no_date_is_named(plant):
    assets = "Tag,Installed,Status\nP1,2015-01-01,Active\nP2,2020-07-01,Scrapped\n"
    with pytest.warns(jr.JaxrelWarning, match="`Status` marks line 3 as gone"):
        plant(assets=assets)
