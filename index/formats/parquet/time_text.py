"""Writing dates, times and durations of any size as text, to the nanosecond.

Python's own types stop at the microsecond, and at the years 1 and 9999. Every time here is an
integer count of nanoseconds. A date or a timestamp counts from the start of 1970, in UTC.
"""

from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

SECOND = 10**9
MINUTE = 60 * SECOND
DAY = 86_400 * SECOND

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
#: The Gregorian calendar repeats every 400 years.
_DAYS_PER_400_YEARS = 146_097


def of_date(time: int) -> str:
    return _of_day(time // DAY)


def of_time(time: int, digits: int | None = None) -> str:
    """Without `digits`, the fraction of a second has 0, 6 or 9: the fewest that are exact."""
    seconds, nanoseconds = divmod(abs(time), SECOND)
    minutes, second = divmod(seconds, 60)
    hour, minute = divmod(minutes, 60)
    sign = "-" if time < 0 else ""
    return f"{sign}{hour:02}:{minute:02}:{second:02}{_fraction(nanoseconds, digits)}"


def of_timestamp(time: int, digits: int) -> str:
    """Write it as Arrow does, with a space and a fixed number of digits."""
    return f"{of_date(time)} {of_time(time % DAY, digits)}"


def of_iso_timestamp(time: int, zone: tzinfo | None) -> str:
    """Write it as in RFC 3339. An offset that is not in whole minutes gives way to UTC."""
    offset = 0 if zone is None else offset_at(time, zone)
    if offset % MINUTE:
        offset = 0
    day, time_of_day = divmod(time + offset, DAY)
    suffix = "" if zone is None else _of_offset(offset)
    return f"{_of_day(day)}T{of_time(time_of_day)}{suffix}"


def of_iso_duration(time: int) -> str:
    """Write it as in ISO 8601, in days and seconds."""
    days, rest = divmod(abs(time), DAY)
    seconds, nanoseconds = divmod(rest, SECOND)
    text = "-P" if time < 0 else "P"
    if days or not rest:
        text += f"{days}D"
    if rest:
        fraction = _fraction(nanoseconds, None).rstrip("0")
        text += f"T{seconds}{fraction}S"
    return text


@lru_cache(64)
def zone_named(name: str) -> tzinfo:
    """Return the zone for a name or an offset. An unknown one gives UTC."""
    try:
        if name.startswith(("+", "-")):
            return datetime.strptime(name, "%z").tzinfo or UTC
        return UTC if name == "UTC" else ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        return UTC


def offset_at(time: int, zone: tzinfo) -> int:
    """Return how far the zone is ahead of UTC. It is 0 outside the years 1 to 9999."""
    if zone is UTC:
        return 0
    try:
        offset = (_EPOCH + timedelta(0, time // SECOND)).astimezone(zone).utcoffset()
    except OverflowError:
        return 0
    return int(offset.total_seconds()) * SECOND if offset else 0


@lru_cache(4096)
def _of_day(days: int) -> str:
    cycles, days = divmod(days, _DAYS_PER_400_YEARS)
    day = date.fromordinal(_EPOCH.toordinal() + days)
    year = day.year + 400 * cycles
    sign = "-" if year < 0 else ""
    return f"{sign}{abs(year):04}-{day.month:02}-{day.day:02}"


@lru_cache(64)
def _of_offset(offset: int) -> str:
    if not offset:
        return "Z"
    hours, minutes = divmod(abs(offset) // MINUTE, 60)
    sign = "-" if offset < 0 else "+"
    return f"{sign}{hours:02}:{minutes:02}"


def _fraction(nanoseconds: int, digits: int | None) -> str:
    if digits is None and nanoseconds:
        digits = 9 if nanoseconds % 1000 else 6
    return f".{nanoseconds:09}"[: 1 + digits] if digits else ""
