"""Jobs and their results, in a data folder that outlives the server."""

from flowcert_service.store.errors import DiskFull, StoreError
from flowcert_service.store.records import ErrorCode, Record, State, Submission
from flowcert_service.store.store import Store

__all__ = ["DiskFull", "ErrorCode", "Record", "State", "Store", "StoreError", "Submission"]
