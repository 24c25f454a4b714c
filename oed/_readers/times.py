"""Puts the cells of a time column in order, however its dates are spelled."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any

from .decimals import readings
from .messages import shown
from .table import Table

_CLOCK = re.compile(
    r"(?:^|[ T])(\d{1,2})(?=:| ?[ap]\.?m)(?::(\d\d)(?::(\d\d(?:[.,]\d{1,6})?))?)?"
    r" ?(?:([ap])\.?m\.?)? ?(Z|UTC|GMT|[+-]\d\d:?\d\d)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b", re.IGNORECASE)
_NAMED_MONTH = [
    f"{start} {year}" for start in ("%d %b", "%d %B", "%b %d", "%B %d") for year in ("%Y", "%y")
]
# The ways to read 01/02/03.
_DAY_FIRST = ("%d %m %Y", "%d %m %y")
_ORDERS = (_DAY_FIRST, ("%m %d %Y", "%m %d %y"), ("%y %m %d",))
_LONGEST = 60
_NO_DAY = date(1, 2, 1)  # the day of a time that comes without a date


def read_periods(table: Table, columns: list[int]) -> tuple[list[str], list[int]]:
    """The periods' labels in order of time, and each row's position among them.

    Numbers, dates and times of day are sorted. Other labels keep the order of the file.
    Of several columns, such as a date and an hour, the first counts most. Without any column
    there are no labels, and every row has the position 0.
    """
    if not columns:
        return [], [0] * len(table)
    if len(columns) == 1:
        return _order(table, table.text(columns[0]))
    texts = [table.text(column) for column in columns]
    periods = _ranks(list(zip(*(_order(table, cells)[1] for cells in texts), strict=True)))
    label_of = dict(zip(periods, map(" ".join, zip(*texts, strict=True)), strict=True))
    return [label_of[i] for i in range(len(label_of))], periods


def is_time(text: str) -> bool:
    """Whether the text is a number, a date or a time of day."""
    return bool(readings(text)) or any(_moment(text, order) for order in _ORDERS)


def _order(table: Table, cells: list[str]) -> tuple[list[str], list[int]]:
    spellings = list(dict.fromkeys(cells))
    keys, labels = _numbers(spellings) or _moments(table, cells, spellings)
    rank = _ranks(keys)
    label_of = dict(zip(reversed(rank), reversed(labels), strict=True))
    position = dict(zip(spellings, rank, strict=True))
    return [label_of[i] for i in range(len(label_of))], [position[cell] for cell in cells]


def _numbers(spellings: list[str]) -> tuple[list[Any], list[str]] | None:
    values = [readings(spelling) for spelling in spellings]
    for mark in ".,":
        if all(mark in value for value in values):
            return [value[mark] for value in values], spellings
    return None


def _moments(table: Table, cells: list[str], spellings: list[str]) -> tuple[list[Any], list[str]]:
    options = [[_moment(spelling, order) for spelling in spellings] for order in _ORDERS]
    best: list[Any] = min(options, key=lambda moments: moments.count(None))
    if not any(best):
        return list(range(len(spellings))), spellings

    model = next(i for i, moment in enumerate(best) if moment)
    for spelling, moment in zip(spellings, best, strict=True):
        if _kind(moment) != _kind(best[model]):
            raise table.error(
                f"the time {shown(spelling)} is not of the same kind as "
                f"{shown(spellings[model])}. Write all times alike, such as 2024-01-31 08:00.",
                cells.index(spelling),
            )
    rivals = [moments for moments in options if all(moments) and moments != best]
    if not rivals:
        return best, [_label(moment) for moment in best]
    rival = next((moments for moments in rivals if _ranks(moments) != _ranks(best)), None)
    if rival is None:
        return best, spellings  # the order is certain but the dates are not, so claim none
    unsure = next(s for s, a, b in zip(spellings, best, rival, strict=True) if a != b)
    raise table.error(
        f"{shown(unsure)} can be read as more than one date, and the order of the periods "
        "depends on it. Write the dates with the full year first, such as 2024-01-31.",
        cells.index(unsure),
    )


def _moment(text: str, order: tuple[str, ...]) -> datetime | None:
    """A date, a time of day or both; `order` says how to read 01/02/03."""
    if len(text) > _LONGEST:
        return None
    text = " ".join(text.split())
    with suppress(ValueError, OverflowError):
        if not (match := _CLOCK.search(text)):
            if re.match(r"\d{8}[-T]\d", text):
                return datetime.fromisoformat(text)
            return datetime.combine(_date(text, order), time())
        hour, minute, second, half, zone = match.groups("")
        hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
        zone = "Z" if zone.isalpha() else zone
        days, hours = divmod(hours, 24)
        clock = time.fromisoformat(f"{hours:02}:{minute or '00'}:{second or '00'}{zone}")
        day = text[: match.start()]
        # 24:00 ends a day. Without a date, timetables count on through the night, as in 25:30.
        if days > 1 or (days and day and clock.replace(tzinfo=None) != time()):
            return None
        return datetime.combine(_date(day, order) if day else _NO_DAY, clock) + timedelta(days)
    return None


def _date(text: str, order: tuple[str, ...]) -> date:
    if re.fullmatch(r"\d+\. ?\d+\. ?\d+\.?", text):
        order = _DAY_FIRST  # nobody who writes dots puts the month first
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    words = " ".join(re.findall(r"[^\W_]+", text))
    for form in ("%Y %m %d", *order, *_NAMED_MONTH):
        with suppress(ValueError):
            return datetime.strptime(words, form).date()
    raise ValueError(text)


def _kind(moment: datetime | None) -> tuple[bool, bool] | None:
    """Only moments of one kind can be compared."""
    return None if moment is None else (moment.year == _NO_DAY.year, moment.tzinfo is None)


def _label(moment: datetime) -> str:
    text = moment.isoformat(timespec="auto" if moment.second or moment.microsecond else "minutes")
    if moment.year != _NO_DAY.year:
        return text
    hours = 24 * (moment.date() - _NO_DAY).days + moment.hour
    return f"{hours:02}:{text.partition(':')[2]}"


def _ranks(keys: list[Any]) -> list[int]:
    rank = {key: i for i, key in enumerate(sorted(set(keys)))}
    return [rank[key] for key in keys]
