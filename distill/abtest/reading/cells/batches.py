"""Batch labels: bring different spellings of one date together, and put batches in order."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta
from functools import lru_cache
from typing import Any

from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import AmbiguousError, DistillError

_MONTHS = "january february march april may june july august september october november december"
_YEAR_FIRST = r"((?:19|20)\d\d)(?:[-/.](\d\d?)[-/.](\d\d?)|([01]\d)([0-3]\d))"
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_STARTS_AS_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-").match
_REMEMBERED = 8192  # labels. A log meets the same ones at every step.
CLOCK = r"[ T,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AaPp][Mm])? ?(Z|z|UTC|utc|[-+]\d\d(?::?\d\d)?)?$"


@lru_cache(maxsize=_REMEMBERED)
def natural_key(text: str) -> tuple[Any, ...]:
    """Sorts "week 2" before "week 10"."""
    parts = re.split(r"([0-9]{1,30})", text.casefold())
    return tuple(int(part) if i % 2 else part for i, part in enumerate(parts)), text


def batch_numbers(labels: Sequence[str], date_order: str | None, *, ordered: bool) -> list[int]:
    """Number the labels from 0, in order of time. Where no order shows, the file's own stands.

    01/02/2024 is read both ways, and is an error only if the two would differ in effect.
    """
    readings = []
    for order in _orders(labels, date_order):
        with suppress(_BadDateError):
            readings.append(_numbered(_keys(labels, order)))
    if readings and readings[0] == readings[-1]:
        return readings[0]
    dated = [label for label in labels if _numeric_date(label)] or labels
    if not readings:
        bad = next((label for label in dated if not _fits(label, date_order or "dmy")), dated[0])
        raise DistillError(f"the batch {quoted(bad)} is not a date in the same order as the others")
    first, second = readings[0], readings[-1]
    same_groups = len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))
    if not same_groups or (ordered and first != second):
        # Batches follow each other closely, so the likelier order is the one that spans less time.
        days = {o: [_key(label, o) for label in dated] for o in ("dmy", "mdy")}
        likelier = min(days, key=lambda o: max(days[o]) - min(days[o]))  # type: ignore[operator]
        raise AmbiguousError(
            f"the date {quoted(dated[0])} could have its day or its month first; "
            f"pass {opt.date_order('dmy')} or mdy",
            {"date_order": likelier},
        )
    return first


def starts_of(labels: Sequence[str], date_order: str | None) -> list[datetime] | None:
    """When each batch starts, or None unless all are dates.

    Where the order of day and month is open, it is that in which the batches span less time.
    """
    readings = []
    for order in _orders(labels, date_order):
        with suppress(_BadDateError):
            keys = _keys(labels, order)
            readings += [keys] if keys and all(isinstance(key, datetime) for key in keys) else []
    return min(readings, key=lambda keys: max(keys) - min(keys), default=None)


def _orders(labels: Sequence[str], date_order: str | None) -> list[str]:
    """Those of day and month that are to be tried. Dates in ISO's form read the same in both."""
    if date_order:
        return [date_order]
    return ["dmy"] if all(map(_STARTS_AS_ISO, labels)) else ["dmy", "mdy"]


def day_of(text: str, order: str) -> datetime | None:
    """The day that a text shows, if it is a date in that order of day and month."""
    with suppress(_BadDateError):
        key = _from_serial(_shown(text, order)[0])
        if isinstance(key, datetime):  # a spreadsheet's fraction of a day is good to the second
            return (key + timedelta(seconds=0.5)).replace(microsecond=0)
    return None


def are_weekdays(labels: Sequence[str]) -> bool:
    return all(re.fullmatch(_WEEKDAY, f"{label.casefold()} ") for label in labels)


class _BadDateError(Exception):
    """Three numbers that are no date in the order tried."""


def are_dates(labels: Sequence[str]) -> bool:
    with suppress(_BadDateError):
        return all(isinstance(_key(label, "dmy"), datetime) for label in labels)
    return True  # a date with its month first


def numbering(labels: Sequence[str]) -> str | None:
    """What labels such as "Week 1" and "Week 2" have beside their numbers. None for names."""
    if are_dates(labels):
        return "a date"
    forms = {re.sub(r"\d+|\W", "", label.casefold()) for label in labels}
    numbered = all(re.fullmatch(r"\D*\d{1,4}\D*", label) for label in labels)
    return forms.pop() if numbered and len(forms) == 1 else None


@lru_cache(maxsize=_REMEMBERED)
def form_of(label: str, date_order: str | None) -> str | None:
    """What labels must share for their order not to depend on the file's. None for a name or a bad date."""
    for order in _orders([label], date_order):
        with suppress(_BadDateError):
            key = _key(label, order)
            if not isinstance(key, str):
                return type(key).__name__
            form = re.sub(r"[0-9]+", "0", key)
            return form if form != key else None
    return None


def _numbered(keys: list[Any]) -> list[int]:
    distinct = list(dict.fromkeys(keys))
    if len({type(key) for key in distinct}) == 1:
        if not isinstance(distinct[0], str):
            distinct.sort()
        elif len({re.sub(r"\d+", "", key) for key in distinct}) == 1:
            distinct.sort(key=natural_key)
    numbers = {key: number for number, key in enumerate(distinct)}
    return [numbers[key] for key in keys]


def _from_serial(key: Any) -> Any:
    is_serial = isinstance(key, float) and 20_000 < key < 80_000
    return datetime(1899, 12, 30) + timedelta(days=key) if is_serial else key


def _keys(labels: Sequence[str], order: str) -> list[Any]:
    """Times with an offset are compared in UTC, unless all are midnights, and so name days."""
    shown = [_shown(label, order) for label in labels]
    if not any(isinstance(key, datetime) for key, _ in shown):
        return [key for key, _ in shown]
    keys = [_from_serial(key) for key, _ in shown]  # among dates, a number is a spreadsheet's date
    if all(key.time() == time() for key in keys if isinstance(key, datetime)):
        return keys
    return [key - ahead if ahead else key for key, (_, ahead) in zip(keys, shown, strict=True)]


def _key(label: str, order: str) -> datetime | float | str:
    return _shown(label, order)[0]


@lru_cache(maxsize=_REMEMBERED)
def _shown(label: str, order: str) -> tuple[datetime | float | str, timedelta | None]:
    """The time, number or text that a label shows, and how far that time is ahead of UTC."""
    text = re.sub(_WEEKDAY, "", " ".join(label.casefold().split()))
    clock = re.search(CLOCK, text, re.IGNORECASE)
    day = _day(text[: clock.start()] if clock else text, order)
    if day is None:
        is_number = re.fullmatch(r"-?[0-9]+([.,][0-9]+)?", text)
        return float(text.replace(",", ".")) if is_number else text, None
    if not clock:
        return day, None
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
    zone = re.fullmatch(r"([-+])(\d\d):?(\d\d)?", clock[5] or "")
    ahead = int(f"{zone[1]}1") * (60 * int(zone[2]) + int(zone[3] or 0)) if zone else 0
    since = timedelta(hours=hour, minutes=int(clock[2]), seconds=int((clock[3] or "0")[:2]))
    return day + since, timedelta(minutes=ahead)


def _day(text: str, order: str) -> datetime | None:
    if numeric := _numeric_date(text):
        first, mark, second, year = numeric.groups()
        day_first = order == "dmy" or (mark == "." and int(second) <= 12)
        day, month = (first, second) if day_first else (second, first)
    elif iso := re.fullmatch(_YEAR_FIRST, text):
        year, month, day = filter(None, iso.groups())
    else:
        words, digits = re.findall(r"[a-z]{3,}", text), re.findall(r"[0-9]+", text)
        if len(words) != 1:
            return None
        months = [i for i, name in enumerate(_MONTHS.split(), 1) if name.startswith(words[0])]
        if not (months and len(digits) == 2 and len("".join(digits)) <= 6):
            return None
        month, (day, year) = str(months[0]), digits[:: -1 if len(digits[0]) == 4 else 1]
    try:
        return datetime(int(year) + 2000 * (int(year) < 100), int(month), int(day))
    except ValueError:
        if numeric:
            raise _BadDateError from None
        return None


def _numeric_date(text: str) -> re.Match[str] | None:
    return re.match(r"(\d\d?)([-/.])(\d\d?)\2((?:19|20)?\d\d)(?![\d/.-])", text.strip())


def _fits(label: str, order: str) -> bool:
    try:
        _key(label, order)
    except _BadDateError:
        return False
    return True
