"""Logs that come with the package, read as `example:NAME`."""

from jaxrel.base.errors import InputError, listing

_PUMP_FAILURES = [
    *["1980-11-18", "1982-05-13", "1982-12-07", "1983-02-06", "1983-03-14"],
    *["1983-03-21", "1983-09-27", "1983-10-13", "1984-03-30", "1985-08-19"],
]
_EXAMPLES = {
    "pump": (
        {
            "system": ["pump"] * 13,
            "date": ["1973-05-01", "1977-08-24", *_PUMP_FAILURES, "1987-10-01"],
            "event": ["install", "start", *["failure"] * 10, "end"],
        },
        "The data are a turbine-driven pump's failures, from Wolford, Atwood and Roesener (1992) as quoted by "
        "Kim and Ahn.",
    )
}


def example(name: str) -> tuple[dict[str, list[str]], str]:
    """An example's columns, and its credit."""
    if name not in _EXAMPLES:
        raise InputError(f"There is no example `{name}`. The examples are {listing(_EXAMPLES)}.")
    return _EXAMPLES[name]
