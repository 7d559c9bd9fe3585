"""Turns Python's values into the text that the library reads, as it does for the command."""

import math
import os
from collections.abc import Callable, Iterable
from datetime import date, datetime, timedelta

from .errors import NotFoundError
from .results import Entry, Version

Name = str | bytes | os.PathLike[str] | os.PathLike[bytes]
"""A path, or a name in the store."""
Which = Name | Version | Entry
"""A version: ``NAME``, ``NAME@3``, ``NAME@-1``, ``NAME@DATE``, ``NAME@TAG``, an id, or a result."""
When = datetime | date | str
"""A time. A `datetime` without a zone is local. Text is as the command takes it."""
Progress = Callable[[str, int, int], object]
"""Is called with the stage, the steps done, and their total, which is 0 if it is not known."""


def names(given: Name | Iterable[Name]) -> list[str]:
    several = [given] if isinstance(given, str | bytes | os.PathLike) else given
    return [os.fsdecode(name) for name in several]


def optional_name(given: Name | None) -> str | None:
    return None if given is None else os.fsdecode(given)


def which(given: Which) -> str:
    if not isinstance(given, Version | Entry):
        return os.fsdecode(given)
    if given.id is None:
        raise NotFoundError(f"that is the deletion of {given.name}", "skip versions with no id")
    return given.id


def when(given: When | None) -> str | None:
    if isinstance(given, datetime):
        return f"@{math.floor(given.timestamp())}"
    return given.isoformat() if isinstance(given, date) else given


def spelled(value: object) -> str:
    """A value as a table's filter takes it, which is as JSON spells it unless it is text."""
    return str(value).lower() if isinstance(value, bool) else "" if value is None else str(value)


def length(given: timedelta | str | None, unit: str, seconds: int) -> str | None:
    """A length of time as text. It is rounded up to a `unit` of so many `seconds`."""
    if isinstance(given, timedelta):
        return f"{math.ceil(given.total_seconds() / seconds)}{unit}"
    return given
