"""Jobs and their results, in a data folder that outlives the server."""

from flowcert_service.store.errors import DiskFull, OverQuota, StoreError
from flowcert_service.store.records import ErrorCode, Record, State, Submission
from flowcert_service.store.store import Store
from flowcert_service.store.tokens import Tokens

__all__ = [
    "DiskFull",
    "ErrorCode",
    "OverQuota",
    "Record",
    "State",
    "Store",
    "StoreError",
    "Submission",
    "Tokens",
]
