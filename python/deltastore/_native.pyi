from datetime import datetime
from typing import Any, NoReturn, final

from . import results
from ._arguments import Progress
from .errors import StoreError

VERSION: str

def run_command(words: list[str]) -> NoReturn: ...

@final
class File:
    @property
    def size(self) -> int: ...
    def is_stale(self) -> bool: ...
    def piece(self, offset: int, len: int) -> bytes: ...

@final
class Files:
    def is_stale(self) -> bool: ...
    def take(self) -> bytes | File: ...

@final
class Store:
    def __new__(cls, location: str | None, create: bool, password: str | None) -> Store: ...
    def location(self) -> str: ...
    def is_stale(self) -> bool: ...
    def add(
        self,
        paths: list[str],
        name: str | None,
        excludes: list[str],
        message: str | None,
        date: str | None,
        callback: Progress | None,
    ) -> tuple[results.Added, list[StoreError]]: ...
    def add_bytes(
        self,
        name: str,
        content: bytes,
        message: str | None,
        date: str | None,
        callback: Progress | None,
    ) -> tuple[results.Added, list[StoreError]]: ...
    def open(self, version: str) -> tuple[str, bytes | File]: ...
    def open_each(self, versions: list[str]) -> Files: ...
    def look_up(self, version: str) -> results.Entry: ...
    def date(self, version: str) -> datetime | None: ...
    def log(
        self, name: str, since: str | None, until: str | None, limit: int | None, follow: bool
    ) -> list[results.Version]: ...
    def ls(self, version: str) -> list[results.Entry]: ...
    def status(
        self, paths: list[str], callback: Progress | None
    ) -> tuple[results.Status, list[StoreError]]: ...
    def tag(self, name: str, version: str) -> results.Tag: ...
    def tags(self) -> list[results.Tag]: ...
    def delete_tag(self, name: str) -> str: ...
    def restore(
        self,
        version: str,
        to: str | None,
        force: bool,
        delete: bool,
        dry_run: bool,
        callback: Progress | None,
    ) -> results.Restored: ...
    def diff(self, old: str, new: str | None) -> list[results.Difference]: ...
    def diff_data(
        self, old: str, new: str | None, key: list[str], ignore: list[str], tolerance: float | None
    ) -> list[results.Section]: ...
    def grep(
        self,
        pattern: str,
        fixed: bool,
        ignore_case: bool,
        names: list[str],
        since: str | None,
        until: str | None,
        callback: Progress | None,
    ) -> tuple[list[results.Match], list[tuple[str, StoreError]]]: ...
    def table(
        self,
        name: str,
        key: list[str],
        columns: list[str],
        filters: list[tuple[str, str]],
        part: str | None,
        since: str | None,
        until: str | None,
        callback: Progress | None,
    ) -> tuple[list[dict[str, Any]], list[tuple[str, StoreError]]]: ...
    def pack(
        self,
        dense: bool | None,
        is_max: bool,
        full: bool,
        effort: int | None,
        parity: int | None,
        grace: str | None,
        callback: Progress | None,
    ) -> results.Packed: ...
    def stats(self) -> results.Stats: ...
    def verify(self, repair: bool, callback: Progress | None) -> results.Verified: ...
    def forget(
        self,
        names: list[str],
        counts: tuple[int, int, int, int, int, int],
        within: str | None,
        dry_run: bool,
        callback: Progress | None,
    ) -> results.Forgotten: ...
    def panic(self) -> NoReturn: ...
    def buckets(self) -> list[tuple[str, bool]]: ...
    def transfer(
        self, is_push: bool, url: str, encrypt: bool, callback: Progress | None
    ) -> results.Transferred: ...
