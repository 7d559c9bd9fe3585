"""A stored version as a seekable binary file."""

import io
import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from . import _native

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Content = bytes | _native.File
"""A small version is held whole, and a large one is read by range."""


class VersionFile(io.RawIOBase):
    mode = "rb"

    def __init__(self, content: Content, open_again: Callable[[], Content]) -> None:
        self.size = len(content) if isinstance(content, bytes) else content.size
        self._content, self._open_again, self._position = content, open_again, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        starts = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.size}
        if whence not in starts or starts[whence] + offset < 0:
            raise ValueError("there is no such position")
        self._position = starts[whence] + offset
        return self._position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        with memoryview(buffer).cast("B") as view:
            piece = self._next_piece(len(view))
            view[: len(piece)] = piece
        return len(piece)

    def readall(self) -> bytes:
        gathered = io.BytesIO()
        while piece := self._next_piece(self.size):
            gathered.write(piece)
        return gathered.getvalue()

    def close(self) -> None:
        self._content = b""
        super().close()

    def _next_piece(self, most: int) -> bytes:
        if self.closed:
            raise ValueError("the file is closed")
        if isinstance(self._content, _native.File) and self._content.is_stale():
            self._content = self._open_again()
        if isinstance(self._content, bytes):
            piece = self._content[self._position : self._position + most]
        else:
            piece = self._content.piece(min(self._position, self.size), most)
        self._position += len(piece)
        return piece
