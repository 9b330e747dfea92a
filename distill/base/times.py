"""Lengths of time and moments, as options give them and as messages show them."""

import re
from datetime import datetime, time, timedelta

from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import DistillError

DAY = timedelta(days=1)
_UNITS = {"h": timedelta(hours=1), "d": DAY, "w": 7 * DAY}
_SHORTEST, _LONGEST = timedelta(minutes=1), 3660 * DAY


def duration(text: str, option: str) -> timedelta:
    """From "36h", "7d" or "2w", to the second."""
    written = re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]+)?) ?([hdw])", text.strip().lower())
    length = float(written[1]) * _UNITS[written[2]] if written else None
    if length is None or not _SHORTEST <= length <= _LONGEST:
        raise DistillError(
            f"{opt[option]} takes hours, days or weeks, such as 36h, 7d or 2w, from a minute to ten "
            f"years, not {quoted(text)}"
        )
    return timedelta(seconds=round(length.total_seconds()))


def moment(text: str, option: str) -> datetime:
    """From ISO 8601. A bare date is that day's start."""
    try:
        found = datetime.fromisoformat(text.strip())
    except ValueError:
        found = None
    if found is None or not 1900 <= found.year < 3000:
        forms = "2026-03-02, 2026-03-02T09:30 or 2026-03-02T09:30+01:00"
        raise DistillError(f"{opt[option]} takes a time such as {forms}, not {quoted(text)}")
    return found


def as_option(length: timedelta) -> str:
    """What `duration` reads."""
    return f"{length / _UNITS['h']:.10g}h" if length % DAY else f"{length.days}d"


def length_in_words(length: timedelta) -> str:
    number, unit = (length / _UNITS["h"], "hour") if length % DAY else (length.days, "day")
    return f"{number:,.4g} {unit}{'' if number == 1 else 's'}"


def moment_in_words(when: datetime) -> str:
    """Rounded up to the minute, since it says when to come back."""
    when += timedelta(seconds=-when.second % 60)
    day = when.date().isoformat()
    return day if when.time() == time() else when.isoformat(" ", "minutes")
