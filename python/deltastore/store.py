"""The `Store` class. Each method turns its arguments into the library's, and makes one call."""

import io
import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from typing import Any, TypeVar

from . import _native, results
from ._arguments import (
    Name,
    Progress,
    When,
    Which,
    length,
    names,
    optional_name,
    spelled,
    when,
    which,
)
from ._file import Content, VersionFile
from .errors import DamagedError, InTheWayError, InvalidInputError, StoreError

_Result = TypeVar("_Result")


class Store:
    """A store, a Git repository, or a bucket as it is at the moment when it is opened.

    Without a `location`, it is ``$STORE_DIR`` or else the nearest ``.store``. With `create`, a
    store is made if the folder has none. `password` is for encrypted buckets, and the default is
    ``$STORE_PASSWORD`` or ``$STORE_PASSWORD_FILE``.

    Threads and forked processes may share it. It pickles as its location, without the password.
    A call lets other threads run, and stops at Ctrl-C or when its `progress` function raises. That
    function is called on the caller's thread, with the stage, the steps done and their total.
    """

    def __init__(
        self, location: Name | None = None, *, create: bool = False, password: str | None = None
    ) -> None:
        named = optional_name(location) or os.environ.get("STORE_DIR") or None
        opened = _native.Store(named, create, password)
        self._opened: _native.Store | None = opened
        self._location, self._password = opened.location(), password

    @property
    def location(self) -> str:
        """The store's folder, or the bucket's URL."""
        return self._location

    def __repr__(self) -> str:
        return f"Store({self._location!r})"

    def __reduce__(self) -> tuple[type["Store"], tuple[str]]:
        return type(self), (self._location,)

    def add(
        self,
        paths: Name | Iterable[Name],
        *,
        name: Name | None = None,
        message: str | None = None,
        date: When | None = None,
        exclude: Name | Iterable[Name] = (),
        progress: Progress | None = None,
    ) -> results.Added:
        """Saves a version of files and folders. All is on disk when this returns.

        `name` records one path under another name, and `date` fills in an earlier time. `exclude`
        has patterns as in ``.gitignore``. If a file cannot be read, the rest is saved, and then
        its error is raised.
        """
        saved = self._store.add(
            names(paths), optional_name(name), names(exclude), message, when(date), progress
        )
        return _whole(*saved)

    def add_bytes(
        self,
        name: Name,
        content: bytes | bytearray | memoryview,
        *,
        message: str | None = None,
        date: When | None = None,
        progress: Progress | None = None,
    ) -> results.Added:
        """Saves `content` as a version of `name`, with no file on disk."""
        content = content if isinstance(content, bytes) else memoryview(content).tobytes()
        return _whole(
            *self._store.add_bytes(os.fsdecode(name), content, message, when(date), progress)
        )

    def read(self, version: Which) -> bytes:
        """The content of a version, checked against its hash."""
        return self._all_of(*self._store.open(which(version)))

    def read_each(self, versions: Iterable[Which]) -> Iterator[bytes]:
        """The content of each version in turn. It reads ahead on all cores."""
        wanted = [which(version) for version in versions]
        ahead = None
        for place, version in enumerate(wanted):
            if ahead is None or ahead.is_stale():
                ahead = self._store.open_each(wanted[place:])
            yield self._all_of(version, ahead.take())

    def open(self, version: Which) -> io.BufferedReader:
        """Opens a version as a seekable binary file. Only the parts of a big file that are read
        are fetched and decoded."""
        return io.BufferedReader(self._file(*self._store.open(which(version))))

    def log(
        self,
        name: Name = "",
        *,
        since: When | None = None,
        until: When | None = None,
        limit: int | None = None,
        follow: bool = False,
    ) -> list[results.Version]:
        """The versions and deletions of a file or folder, or else the snapshots, oldest first.

        `since` and `until` may also be tags. `limit` keeps only the newest, and `follow` goes on
        through renames.
        """
        return self._store.log(os.fsdecode(name), when(since), when(until), limit, follow)

    def ls(self, version: Which = "") -> list[results.Entry]:
        """All that is below a version of a folder, or else in the newest snapshot."""
        return self._store.ls(which(version))

    def status(
        self, paths: Name | Iterable[Name] = (), *, progress: Progress | None = None
    ) -> results.Status:
        """Compares `paths`, or else all that was added from this disk, with the newest snapshot."""
        return _whole(*self._store.status(names(paths), progress))

    def tag(self, name: str, version: Name = "") -> results.Tag:
        """Names the newest snapshot, or one such as ``@yesterday``. No forget thins it out."""
        return self._store.tag(name, os.fsdecode(version))

    def tags(self) -> list[results.Tag]:
        """The tags, in order of name."""
        return self._store.tags()

    def delete_tag(self, name: str) -> None:
        """Deletes a tag. Its snapshot stays."""
        self._store.delete_tag(name)

    def restore(
        self,
        version: Name,
        *,
        to: Name | None = None,
        force: bool = False,
        delete: bool = False,
        dry_run: bool = False,
        progress: Progress | None = None,
    ) -> results.Restored:
        """Writes a version of a file or folder to disk, at its own path or at `to`.

        `delete` removes the files that the version lacks. Content that the store does not hold is
        overwritten or deleted only with `force`.
        """
        return self._store.restore(
            os.fsdecode(version), optional_name(to), force, delete, dry_run, progress
        )

    def diff(self, old: Which, new: Which | None = None) -> list[results.Difference]:
        """Compares two versions by lines. Without `new`, it compares with what is on disk."""
        return self._store.diff(which(old), None if new is None else which(new))

    def diff_data(
        self,
        old: Name,
        new: Name | None = None,
        *,
        key: str | Iterable[str] = (),
        ignore: str | Iterable[str] = (),
        tolerance: float | None = None,
    ) -> list[results.Section]:
        """As `diff`, but by rows, values, cells or paragraphs. It is empty if the data is the same.

        `key` has the columns that identify a row, and is otherwise guessed. The columns in `ignore`
        are left out, and numbers that differ by no more than `tolerance` are equal.
        """
        return self._store.diff_data(
            os.fsdecode(old), optional_name(new), names(key), names(ignore), tolerance
        )

    def grep(
        self,
        pattern: str,
        files: Name | Iterable[Name] = (),
        *,
        fixed: bool = False,
        ignore_case: bool = False,
        since: When | None = None,
        until: When | None = None,
        progress: Progress | None = None,
    ) -> list[results.Match]:
        """Searches every version of some files and folders, or of all, for a regular expression.

        A file that can only be searched as bytes, such as a picture, is logged. If a version is
        damaged or malformed, the rest is searched, and then its error is raised.
        """
        matches, failures = self._store.grep(
            pattern, fixed, ignore_case, names(files), when(since), when(until), progress
        )
        return _whole(matches, _explained(failures))

    def table(
        self,
        name: Name,
        *,
        key: str | Iterable[str] = (),
        columns: str | Iterable[str] = (),
        where: Mapping[str, object] | None = None,
        part: str | None = None,
        since: When | None = None,
        until: When | None = None,
        progress: Progress | None = None,
    ) -> list[dict[str, Any]]:
        """The history of the records in a file, as rows for ``pandas.DataFrame``.

        There is one row for each unbroken run of versions in which a record had the same values in
        `columns`, or in all. It has the version numbers ``_first`` and ``_last``, the date
        ``_from``, and the date ``_to`` at which it was replaced, which is None while it is current.

        `key` has the columns that identify a record, and is otherwise guessed. `where` keeps the
        records with these values. `part` is the table, sheet, member or JSON path to read. Whatever
        was guessed or skipped is logged. Values are exact, so the cells of a CSV file are text.
        """
        filters = [(column, spelled(value)) for column, value in (where or {}).items()]
        choice, period = (names(key), names(columns), filters, part), (when(since), when(until))
        rows, failures = self._store.table(os.fsdecode(name), *choice, *period, progress)
        return _whole(rows, _explained(failures))

    def pack(
        self,
        *,
        dense: bool | None = None,
        max: bool = False,
        full: bool = False,
        effort: int | None = None,
        parity: int | None = None,
        grace: timedelta | str | None = None,
        progress: Progress | None = None,
    ) -> results.Packed:
        """Turns similar versions into deltas.

        `dense` and `max` choose packs that are much smaller and that Git cannot read, and
        ``dense=False`` goes back. The choice is remembered, as is the percent of `parity`. `full`
        redoes every delta, at an `effort` from 1 to 9. Versions that were forgotten over `grace`
        ago, by default seven days, go for good.
        """
        try:
            return self._store.pack(
                dense, max, full, effort, parity, length(grace, "s", 1), progress
            )
        finally:
            self._opened = None  # That lets go of the packs that were replaced.

    def stats(self) -> results.Stats:
        """Says where the space goes."""
        return self._store.stats()

    def verify(self, *, repair: bool = False, progress: Progress | None = None) -> results.Verified:
        """Checks every hash, and with `repair` first mends what it can.

        If any damage is left, it raises a `DamagedError` whose `result` is the report.
        """
        self._opened = None  # What is checked is the store as it is now.
        report = self._store.verify(repair, progress)
        self._opened = None
        if not report.problems:
            return report
        cause = f"{report.problems[0].cause} (1 of {len(report.problems)} problems)"
        return _whole(report, [DamagedError(cause, report.problems[0].hint)])

    def forget(
        self,
        files: Name | Iterable[Name] = (),
        *,
        keep_last: int = 0,
        keep_hourly: int = 0,
        keep_daily: int = 0,
        keep_weekly: int = 0,
        keep_monthly: int = 0,
        keep_yearly: int = 0,
        keep_within: timedelta | str | None = None,
        dry_run: bool = False,
        progress: Progress | None = None,
    ) -> results.Forgotten:
        """Thins out the versions of some files and folders, or else whole snapshots.

        A version stays if any rule keeps it. The others are numbered afresh. Until `pack` frees the
        space, the command ``store forget --undo`` brings the versions back.
        """
        counts = keep_last, keep_hourly, keep_daily, keep_weekly, keep_monthly, keep_yearly
        within = length(keep_within, "h", 3600)
        return self._store.forget(names(files), counts, within, dry_run, progress)

    def push(
        self, url: Name | None = None, *, encrypt: bool = False, progress: Progress | None = None
    ) -> results.Transferred:
        """Sends a bucket what it lacks: one on S3, a folder, or else the only one used so far.

        `encrypt` makes a new bucket encrypted, and refuses one that is not.
        """
        return _agreed(self._store.transfer(True, *self._bucket(url, encrypt), progress))

    def pull(
        self, url: Name | None = None, *, encrypt: bool = False, progress: Progress | None = None
    ) -> results.Transferred:
        """Fetches what the store lacks from a bucket. The arguments are as for `push`."""
        return _agreed(self._store.transfer(False, *self._bucket(url, encrypt), progress))

    @property
    def _store(self) -> _native.Store:
        opened = self._opened
        if opened is None or opened.is_stale():
            opened = self._opened = _native.Store(self._location, False, self._password)
        return opened

    def _file(self, version: str, content: Content) -> VersionFile:
        return VersionFile(content, lambda: self._store.open(version)[1])

    def _all_of(self, version: str, content: Content) -> bytes:
        return content if isinstance(content, bytes) else self._file(version, content).readall()

    def _bucket(self, url: Name | None, encrypt: bool) -> tuple[str, bool]:
        if url is not None:
            return os.fsdecode(url), encrypt
        match self._store.buckets():
            case [(only, is_encrypted)]:
                return only, encrypt or is_encrypted
            case known:
                raise InvalidInputError(f"this store knows {len(known)} buckets", "give a URL")


def _whole(result: _Result, failures: Sequence[StoreError]) -> _Result:
    """Gives a result, unless the call failed in part. Then one error is raised, the rest logged."""
    if not failures:
        return result
    worst, *others = sorted(failures, key=lambda error: not isinstance(error, DamagedError))
    for error in others:
        logging.getLogger("deltastore").error("%s", error.cause)
    worst.result = result
    raise worst


def _explained(failures: Sequence[tuple[str, StoreError]]) -> list[StoreError]:
    """The errors, each with a cause that also says which version it concerns."""
    return [type(error)(cause, error.hint) for cause, error in failures]


def _agreed(report: results.Transferred) -> results.Transferred:
    hint = "all else was passed on; give yours another name"
    cause = "{!r} differs on the two sides"
    return _whole(report, [InTheWayError(cause.format(ref), hint) for ref in report.diverged])
