"""The fsspec file system ``store://``, through which pandas and others read any version.

A path is ``NAME@WHEN``, as for `Store.open`. The ``@WHEN`` may also follow a folder, as in
``data@paper-v1/prices.csv``, or stand for the whole snapshot, as in ``@paper-v1/prices.csv``. A
path then keeps its file's ending, and the files in one version of a folder can be listed.
"""

import errno
import io
from dataclasses import replace
from datetime import datetime, timezone
from typing import Any, NoReturn

from fsspec import AbstractFileSystem

from ._arguments import Name
from .errors import InvalidInputError, NotFoundError
from .results import Entry
from .store import Store


class StoreFileSystem(AbstractFileSystem):  # type: ignore[misc]
    """Reads the store at `location`: a `Store`, a folder or a bucket's URL, or else the one that the command
    would find. `password` is for an encrypted bucket."""

    protocol = "store"
    # Which store is nearest, and what a bucket holds, can change between two uses.
    cachable = False

    def __init__(
        self, location: Store | Name | None = None, password: str | None = None, **options: Any
    ) -> None:
        super().__init__(**options)
        self.store = location if isinstance(location, Store) else Store(location, password=password)

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        return _describe(self._find(self._strip_protocol(path))[0])

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        path = self._strip_protocol(path)
        entry = self._find(path)[0]
        entries = [entry]
        if entry.kind == "folder":
            inside = (it for it in self.store.ls(entry) if "/" not in it.name)
            entries = [replace(it, name=f"{path}/{it.name}".lstrip("/")) for it in inside]
        return [_describe(it) if detail else it.name for it in entries]

    def modified(self, path: str) -> datetime:
        """The date of the version that the path names."""
        date = self.store._store.date(self._find(self._strip_protocol(path))[1])
        return date or datetime.fromtimestamp(0, timezone.utc)

    def ukey(self, path: str) -> str:
        return str(self.info(path)["id"])

    def _open(self, path: str, mode: str = "rb", **_: Any) -> io.BufferedReader:
        if mode != "rb":
            self._refuse(path)
        entry = self._find(path)[0]
        if entry.kind == "folder":
            raise IsADirectoryError(errno.EISDIR, "it is a folder", path)
        file = self.store.open(entry)
        file.size = entry.size  # type: ignore[attr-defined]  # fsspec's files all have it.
        return file

    def _refuse(self, path: str, *_: Any, **__: Any) -> NoReturn:
        raise OSError(errno.EROFS, "store:// only reads; `Store.add_bytes` saves a version", path)

    # Left to fsspec, some of these would do nothing and not say so.
    mkdir = makedirs = rmdir = rm_file = cp_file = _refuse

    def _find(self, path: str) -> tuple[Entry, str]:
        """What is at a path, under that name, and the start of the path that names a version."""
        parts, cause = path.split("/"), ""
        folders = [end for end in range(len(parts) - 1, 0, -1) if "@" in parts[end - 1]]
        for end in [len(parts), *folders]:
            version, rest = "/".join(parts[:end]), "/".join(parts[end:])
            try:
                entry = self.store._store.look_up(version)
            except (NotFoundError, InvalidInputError) as error:
                cause = error.cause
                continue
            # A folder is listed by its id, so the names in it start from there.
            found = [it for it in self.store.ls(entry) if it.name == rest] if rest else [entry]
            if found:
                return replace(found[0], name=path), version
            cause = f"{version} has no {rest}"
        raise FileNotFoundError(errno.ENOENT, cause, f"store://{path}")


def _describe(entry: Entry) -> dict[str, Any]:
    kind = {"file": "file", "executable": "file", "folder": "directory"}.get(entry.kind, "other")
    return {"name": entry.name, "size": entry.size or 0, "type": kind, "id": entry.id}
