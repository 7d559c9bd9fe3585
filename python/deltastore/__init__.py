"""Keeps every version of a file, addressed by its hash, in as little space as possible.

>>> store = deltastore.Store(".store", create=True)
>>> store.add("prices.csv", message="nightly")
>>> store.read("prices.csv@2026-03")

`Store` has all the calls. What they return is in `deltastore.results`, and what they raise is a
`StoreError`. Notices go to the logger named ``deltastore``.
"""

from . import results
from ._native import VERSION as _VERSION
from .errors import (
    AmbiguousError,
    BusyError,
    CollisionError,
    DamagedError,
    DiskError,
    InternalError,
    InTheWayError,
    InvalidInputError,
    NoStoreError,
    NotAllowedError,
    NotFoundError,
    OtherHashError,
    PastLimitError,
    RemoteError,
    StoreError,
    UnsupportedError,
)
from .store import Store

__version__ = _VERSION

__all__ = [
    "AmbiguousError",
    "BusyError",
    "CollisionError",
    "DamagedError",
    "DiskError",
    "InTheWayError",
    "InternalError",
    "InvalidInputError",
    "NoStoreError",
    "NotAllowedError",
    "NotFoundError",
    "OtherHashError",
    "PastLimitError",
    "RemoteError",
    "Store",
    "StoreError",
    "UnsupportedError",
    "results",
]
