"""The latest drawings, kept so that the next request adds only the boxes that are new."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Generic, TypeVar

from flowcert_engine.picture.drawing import Drawing
from flowcert_engine.picture.tube import TubeDrawing
from flowcert_engine.picture.views import Subject, View
from flowcert_service.store import Record, Store

SECONDS_A_REQUEST = 0.4

Item = TypeVar("Item")


class _Recent(Generic[Item]):
    def __init__(self, size: int) -> None:
        self._size = size
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, tuple[threading.Lock, list[Item]]] = OrderedDict()

    @contextmanager
    def using(self, key: Hashable, make: Callable[[], Item]) -> Iterator[Item]:
        """One thread at a time has an item. Threads with other keys do not wait for it."""
        with self._lock:
            lock, slot = self._slots.setdefault(key, (threading.Lock(), []))
            self._slots.move_to_end(key)
            if len(self._slots) > self._size:
                self._slots.popitem(last=False)
        with lock:
            if not slot:
                slot.append(make())
            yield slot[0]


# A job's id is random and never used again, so it is a key for all stores.
_subjects: _Recent[Subject] = _Recent(8)
_drawings: _Recent[Drawing] = _Recent(32)


def subject(store: Store, record: Record) -> Subject:
    with _subjects.using(record.id, lambda: Subject.of(store.job(record))) as found:
        return found


@contextmanager
def advanced(store: Store, record: Record, view: View) -> Iterator[tuple[Drawing, bool]]:
    """The drawing, and whether it shows all boxes so far."""
    shown = subject(store, record)

    def begin() -> Drawing:
        summary = store.head(record).summary if record.state == "done" else None
        return (TubeDrawing if view.is_of_paths else Drawing)(shown, view, summary)

    # A job that has stopped is drawn anew, since only then is its extent known.
    key = record.id, view, None if record.active else record.done
    with _drawings.using(key, begin) as drawing:
        read = partial(store.boxes, record, shown.layout)
        yield drawing, drawing.advance(read, SECONDS_A_REQUEST)
