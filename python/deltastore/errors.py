"""An exception for each kind of error."""


class StoreError(Exception):
    """Why a call failed. Its text has the cause, and then the hint."""

    cause: str
    """What went wrong, in one line."""
    hint: str | None
    """What to do about it."""
    result: object = None
    """If the call failed only in part, what it would have returned."""

    def __init__(self, cause: str, hint: str | None = None) -> None:
        super().__init__(cause)
        self.cause, self.hint = cause, hint

    def __str__(self) -> str:
        return f"{self.cause}\n  hint: {self.hint}" if self.hint else self.cause


class DiskError(StoreError, OSError):
    """The operating system refused an operation on a file. `errno` has its answer."""


class NoStoreError(StoreError):
    """There is no store where one was expected."""


class UnsupportedError(StoreError):
    """The store has a format or feature that this version does not know."""


class InvalidInputError(StoreError, ValueError):
    """An argument or a setting makes no sense."""


class PastLimitError(StoreError):
    """Something is larger than a documented limit."""


class BusyError(StoreError):
    """Another program is at work in the store. The same call may succeed later."""


class InTheWayError(StoreError):
    """Going on would overwrite or mix with something that is already there."""


class OtherHashError(StoreError):
    """One side names its objects by SHA-1 and the other by SHA-256."""


class NotAllowedError(StoreError):
    """The call would be unsafe with this repository or this data."""


class NotFoundError(StoreError, LookupError):
    """There is no such object, name or version."""


class AmbiguousError(StoreError):
    """An argument can be read in more than one way."""


class DamagedError(StoreError):
    """Stored bytes are not what was written."""


class RemoteError(StoreError):
    """A request to a bucket failed."""


class CollisionError(StoreError):
    """Different content is already stored under the same id."""


class InternalError(StoreError):
    """The library has met a fault of its own."""
