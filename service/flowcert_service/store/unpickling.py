"""Loads stored answers, and refuses a pickle that names anything but plain data."""

import dataclasses
import io
import pickle
from enum import Enum
from typing import Any

_OWN_PACKAGES = ("flowcert_check", "flowcert_core", "flowcert_engine", "flowcert_gpu")
_PLAIN = {
    "builtins": ("bytearray", "complex", "frozenset", "range", "set", "slice"),
    "collections": ("Counter", "OrderedDict", "deque"),
    "fractions": ("Fraction",),
    "numpy": ("dtype", "ndarray"),
    "numpy.core.multiarray": ("_reconstruct", "scalar"),
    "numpy.core.numeric": ("_frombuffer",),
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if name in _PLAIN.get(module.replace("numpy._core", "numpy.core"), ()):
            return super().find_class(module, name)
        if module.partition(".")[0] in _OWN_PACKAGES and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module and _is_record(found):
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is not plain data")


def _is_record(kind: type) -> bool:
    return dataclasses.is_dataclass(kind) or issubclass(kind, Enum | tuple)


def load_data(pickled: bytes) -> object:
    return _Unpickler(io.BytesIO(pickled)).load()
