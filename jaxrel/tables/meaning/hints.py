"""What headers and cell words suggest. They rank the readings that the content allows."""

import re

from jaxrel.tables.content import Column
from jaxrel.tables.times import is_date_header
from jaxrel.tables.vocabulary import HEADERS, any_header, folded, letters, stem, unit_in, word


def _any_of(parts: str) -> re.Pattern[str]:
    return re.compile("|".join(parts.split()))


# Parts of headers.
_MONEY = _any_of("cost price amount spend invoice kosten betrag cout coste custo koszt")
_DESCRIPTION = _any_of(
    "techni mechani engineer fitter inspector operator tester crew shift attended remark comment "
    "note(?!d) descri text bemerk mode cause severity priority make manufacturer supplier vendor "
    "treat sex temp(?!s|o) load stress speed size effort batch group subset "
    "downtime reason by$ rpm capacity rating"
)
_PLACE = _any_of("site plant(?!item) depot location region area branch standort werk(?!s)")
_REFERENCE = _any_of("order job ticket notif auftrag ^wo ^id$ number$ ^nr ^no$ nummer serial")
_UNIT = re.compile(
    r"(pump|compressor|turbine|motor|truck|car|bus|aircraft|plane|train|locomotive|robot|press"
    r"|generator|transformer|conveyor|crane|excavator|fan|boiler|chiller|server|ship|name"
    r"|.*(serial|asset|equip|machine|vehicle).*)(id|no|nr|number|name|code)?"
)
_TIME = _any_of(
    "time hour hrs cycle (?<!dam)(?<!us)age$ ^age life meter revolution zeit stund "
    "heure hora tempo czas uren duur 時間 시간 时间"
)
_DATE = _any_of("date when datum fecha 日 일자")
_ENTRY = _any_of("entry enter trunc start begin first initial since")
_INSTALL = _any_of(
    "instal commission inservice intoservice built manufact purchas deliver start since "
    "baujahr inbetrieb miseenservice"
)
_COUNT = _any_of("count qty quant freq numberof howmany anzahl nombrede cantidad")
_FOLLOW_UP = re.compile("duration|length|life|lifetime|day|weeks?|months?|years?")
_SHARE_FAILED = re.compile(
    r"(cum|cumulative)?(percent|pct|fraction|proportion)(failed|failing)|unreliability|cdf"
)
_WEAR = _any_of("wear crack thick depth vibrat degrad")
_DEAD = _any_of("fail dead died death broke fault")
_FAILURE_STEMS = ("fail", "break", "fault", "correct", "unplan", "unsched", "emerg", "cm", "1")
_NAME_LIKE = r"^[^\d\s]{1,12}[ -]?\d+[A-Za-z]?$"

# Whole cells that leave no doubt, by the option that names them. A `skip` row records nothing.
_PLAIN_WORDS = {
    "failure": "dead died broken burst defective faulty cracked fractured ruptured storung defekt "
    "enpanne casse averiado fallado falha falhou avaria guasto storing uitval awaria uszkodzony "
    "отказ 고장 故障",
    "end": "alive active operating operational working intact ok good healthy normal nodefect "
    "nofault nofaultfound inbetrieb lauft enservice enservicio funcionando emoperacao inbedrijf "
    "sprawny fim einde koniec 정상 가동중 종료 正常 稼働中 終了",
    "replace": "renewed austausch ersatz tausch remplacement sustitucion reemplazo substituicao "
    "sostituzione vervanging wymiana 교체 交換",
    "installation": "inbetriebnahme miseenservice instalacion instalacao installazione "
    "installatie instalacja 설치 設置",
    "skip": "inspection inspektion inspeccion",
}
_PLAIN = {letters(each): kind for kind, text in _PLAIN_WORDS.items() for each in text.split()}
# Parts of cells, the first that is found deciding.
_LEANINGS = (
    ("end", _any_of(r"^(no|not|kein|ohne|sans|sin|sem)\b surviv censor suspen running runout")),
    ("failure", _any_of("unplan unschedul ungeplant correct emergenc")),
    ("pm", _any_of(r"plan(?!t\b) geplant schedul pr[eé]vent routine wartung \bpm\b")),
    ("failure", _any_of("fail fault break broke defect crack leak stuck worn seiz trip")),
    ("replace", _any_of("replac renew overhaul")),
    ("end", _any_of(r"\bok\b good pass intact sound clear \bend")),
)


def is_money(column: Column) -> bool:
    return _MONEY.search(word(column.name)) is not None


def describes(column: Column) -> bool:
    """Whether the header says that the column only describes a unit or a repair."""
    return is_money(column) or _DESCRIPTION.search(word(column.name)) is not None


def is_place(column: Column) -> bool:
    return _PLACE.search(word(column.name)) is not None


def is_reference(column: Column) -> bool:
    return _REFERENCE.search(word(column.name)) is not None and not is_time(column)


def is_unit(column: Column) -> bool:
    return _UNIT.fullmatch(word(column.name)) is not None


def holds_tags(column: Column) -> bool:
    """Whether the cells look like `P-101`."""
    return not column.is_numeric and all(re.match(_NAME_LIKE, each) for each in column.values[:50])


def is_time(column: Column) -> bool:
    if (column.is_dated or column.may_count_days) and _DATE.search(word(column.name)):
        return True
    return unit_in(column.name) is not None or _TIME.search(word(column.name)) is not None


def settles_clock(column: Column) -> bool:
    """Whether the header says that numbers are dates, or that they are a meter's."""
    return is_date_header(column.name) or "meter" in word(column.name)


def is_variable(column: Column) -> bool:
    """Whether the header is such as `x1`, which statisticians give to a covariate."""
    return re.fullmatch(r"[uvwxyz]\d*", word(column.name)) is not None


def is_wear(column: Column) -> bool:
    return _WEAR.search(word(column.name)) is not None


def names_units(headers: list[str]) -> bool:
    """Whether the headers are such as `Pump 1` and `Pump 2`."""
    return all(
        _UNIT.fullmatch(stem(name)) or stem(name) in any_header("system") for name in headers
    )


def is_entry(column: Column) -> bool:
    return _ENTRY.search(word(column.name)) is not None


def is_install(column: Column) -> bool:
    return _INSTALL.search(word(column.name)) is not None


def is_count(column: Column) -> bool:
    return counts_failures(column) or _COUNT.search(word(column.name)) is not None


def counts_failures(column: Column) -> bool:
    return word(column.name) in (*HEADERS["count"][0], *HEADERS["count"][2])


def is_follow_up(column: Column) -> bool:
    return _FOLLOW_UP.fullmatch(word(column.name)) is not None


def is_share_failed(column: Column) -> bool:
    return _SHARE_FAILED.fullmatch(word(column.name)) is not None


def marks_failures(column: Column) -> bool:
    return _DEAD.search(word(column.name)) is not None


def says_failure(value: str) -> bool:
    """Whether an event's word says more than `repair` does."""
    return letters(value).startswith(_FAILURE_STEMS) or plain_meaning(value) == "failure"


def plain_meaning(value: str) -> str | None:
    return _PLAIN.get(letters(value))


def leaning(value: str) -> str | None:
    """The option that a cell's wording points to."""
    text = folded(value[:200])
    return plain_meaning(value) or next((k for k, parts in _LEANINGS if parts.search(text)), None)
