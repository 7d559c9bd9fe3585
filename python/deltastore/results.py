"""What the calls of a `Store` return. A later release may add fields.

Ids are in hexadecimal, sizes in bytes, and dates in UTC. A name that is not valid text is escaped
as `os.fsdecode` does it, and may be passed back as it is.
"""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from .errors import StoreError


@dataclass(frozen=True, kw_only=True)
class Added:
    """What an add did."""

    ids: list[str]
    """The id of each path that was stored, in order."""
    snapshot: str | None
    """The new snapshot, unless nothing had changed."""
    added: int
    """Files that are new."""
    changed: int
    """Files that have a new version."""
    removed: int
    """Files that have left a folder."""


@dataclass(frozen=True, kw_only=True)
class Version:
    """One version of a name, or its deletion, which has no number, id or size."""

    name: str
    number: int | None
    """As in ``NAME@NUMBER``, from 1."""
    id: str | None
    date: datetime
    message: str
    size: int | None
    stored_bytes: int
    """The space that it takes and no earlier version of the name did."""
    tags: list[str]


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One name in a snapshot."""

    name: str
    kind: str
    """``file``, ``executable``, ``symlink``, ``folder`` or ``submodule``."""
    id: str
    size: int | None


@dataclass(frozen=True, kw_only=True)
class FileChange:
    """A file that differs from its newest version."""

    name: str
    change: str
    """``added``, ``changed``, ``removed`` or ``renamed``."""
    old_name: str | None
    """Its name before a rename."""


@dataclass(frozen=True, kw_only=True)
class Bucket:
    """A bucket that the store has pushed to or pulled from."""

    url: str
    encrypted: bool
    last_push: datetime | None
    is_current: bool
    """Whether it has all that the store has."""


@dataclass(frozen=True, kw_only=True)
class Status:
    """What is not saved, and what is not pushed."""

    changes: list[FileChange]
    last_add: datetime | None
    """When an add last succeeded, even if it changed nothing."""
    buckets: list[Bucket]


@dataclass(frozen=True, kw_only=True)
class Tag:
    """A name for a snapshot."""

    name: str
    id: str
    """All its files, as one folder."""
    date: datetime


@dataclass(frozen=True, kw_only=True)
class PathChange:
    """A file or folder that a restore changes on disk."""

    path: Path
    change: str
    """``added``, ``changed`` or ``removed``."""


@dataclass(frozen=True, kw_only=True)
class Restored:
    """What a restore did, or would do."""

    path: Path
    changes: list[PathChange]
    unchanged: int
    """Files that were already as they should be."""


@dataclass(frozen=True, kw_only=True)
class Difference:
    """How the lines of one file differ."""

    name: str
    old: str | None
    """The old id, unless the file was added."""
    new: str | None
    """The new id, unless the file was deleted."""
    patch: bytes
    """A unified diff, or a sentence if the file is not text."""


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One cell of a row, before and after."""

    column: str
    old: Any
    new: Any


@dataclass(frozen=True, kw_only=True)
class DataChange:
    """One thing in a file that was added, removed or changed."""

    subject: str
    """What it is, such as ``row``, ``column``, ``value`` or ``paragraph``."""
    change: str
    """``added``, ``changed`` or ``removed``."""
    place: str
    """Which it is, such as ``id=7``."""
    old: Any
    new: Any
    cells: list[Cell]
    """For a row, the cells that differ."""


@dataclass(frozen=True, kw_only=True)
class Section:
    """How the data differs in one table, sheet or text."""

    name: str
    member: str
    """Its path inside the file, which may be empty."""
    format: str
    """Such as ``csv`` or ``xlsx``. It is ``plain`` if the data was not compared."""
    key: list[str]
    """The columns by which rows were matched."""
    changes: list[DataChange]
    notes: list[str]
    """What else you should know, such as that the rows are in another order."""
    unread: list[str]
    """The parts that changed, or may have, and were not compared."""
    patch: bytes
    """The diff by lines, if the format is ``plain``."""


@dataclass(frozen=True, kw_only=True)
class Match:
    """A line, and an unbroken run of versions that hold it."""

    name: str
    member: str
    """The path inside an archive or a workbook, which may be empty."""
    line: str
    """Of a line over 2,000 bytes, only the surroundings of the match."""
    first: int
    last: int
    first_date: datetime
    last_date: datetime
    current: bool
    """Whether the newest version has it."""


@dataclass(frozen=True, kw_only=True)
class Packed:
    """What packing saved."""

    format: str
    """``git``, ``dense`` or ``max``."""
    original_bytes: int
    stored_bytes_before: int
    stored_bytes: int
    parity_bytes: int


@dataclass(frozen=True, kw_only=True)
class FileStats:
    """What the versions of one file cost."""

    name: str
    versions: int
    original_bytes: int
    stored_bytes: int


@dataclass(frozen=True, kw_only=True)
class Stats:
    """The sizes of a store."""

    snapshots: int
    versions: int
    original_bytes: int
    """The sizes of all distinct contents."""
    stored_bytes: int
    parity_bytes: int
    files: list[FileStats]
    """The costliest first."""


@dataclass(frozen=True, kw_only=True)
class Affected:
    """A version that cannot be read."""

    name: str
    number: int | None
    id: str
    date: datetime


@dataclass(frozen=True, kw_only=True)
class Verified:
    """What a check of the whole store found."""

    objects: int
    """How many objects are sound."""
    problems: list[StoreError]
    affected: list[Affected]
    repairs: list[str]
    repair_loses_nothing: bool
    """Whether there are problems, and parity will undo them all."""


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What a forget does with one version."""

    name: str
    number: int
    """The number that it had before."""
    id: str
    date: datetime
    reasons: list[str]
    """Why it stays, such as ``daily`` or ``tagged``."""


@dataclass(frozen=True, kw_only=True)
class Forgotten:
    """What a forget did, or would do."""

    forgotten: list[Verdict]
    kept: list[Verdict]
    freed_bytes: int
    """About how much a later pack will free."""


@dataclass(frozen=True, kw_only=True)
class Transferred:
    """What a push or a pull did."""

    objects: int
    size: int
    merged: bool
    """Whether both sides had added, and their histories were joined."""
    removals: int
    """The forgets, purges and undos that were passed on."""
    diverged: list[str]
    """The tags and branches that differ on the two sides, and were left alone."""
