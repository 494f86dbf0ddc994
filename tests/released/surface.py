"""What a program can call in the flowcert that is installed, as plain data."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import pkgutil
import re
import signal

import flowcert_proofs
from flowcert._cli import COMMANDS, main

_PLAIN = (type(None), bool, int, float, str)


def modules():
    found = pkgutil.iter_modules(flowcert_proofs.__path__)
    inner = [f"flowcert_proofs.{m.name}" for m in found if not m.name.startswith("_")]
    return ["flowcert", "flowcert_proofs", *inner]


def names():
    """Each public path, such as `flowcert:Client.run`."""
    for path in modules():
        module = importlib.import_module(path)
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", None) == path]
        for name in getattr(module, "__all__", [n for n in own if not n.startswith("_")]):
            yield f"{path}:{name}"
            if inspect.isclass(thing := getattr(module, name)):
                yield from (f"{path}:{name}.{member}" for member in _members(thing))


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("flowcert")]
    found = {name for base in ours for name in vars(base)} | _fields(cls)
    return sorted(name for name in found if not name.startswith("_") or name == "__call__")


def _fields(cls):
    return {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()


def parameters(path):
    """Such as ["job", "boxes=None", "*threads=None"], where a star marks a keyword.

    None for what is not called. Raises if the path leads nowhere.
    """
    module, _, inner = path.partition(":")
    thing = importlib.import_module(module)
    for name in inner.split("."):
        if inspect.isclass(thing) and name in _fields(thing):
            return None
        thing = getattr(thing, name)
    if not callable(thing) or not getattr(thing, "__module__", "").startswith("flowcert"):
        return None
    try:
        found = inspect.signature(thing).parameters.values()
    except ValueError:  # An exception that has no __init__ of its own.
        return None
    return [_spelled(p) for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def _spelled(parameter):
    name, default = (
        "*" * (parameter.kind is parameter.KEYWORD_ONLY) + parameter.name,
        parameter.default,
    )
    if default is parameter.empty:
        return name
    return f"{name}={default!r}" if type(default) in _PLAIN else f"{name}=..."


def flags(command):
    handler = signal.getsignal(signal.SIGTERM)
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command.split(), "--help"])
    signal.signal(signal.SIGTERM, handler)
    listed = re.findall(r"^  (-\S.*?)(?:  |$)", text.getvalue(), re.MULTILINE)
    return sorted(re.findall(r"(?<!\S)--?[a-z][\w-]*", " ".join(listed)))


def routes(openapi):
    return {
        f"{method.upper()} {path}": sorted(p["name"] for p in operation.get("parameters", ()))
        for path, methods in openapi["paths"].items()
        for method, operation in methods.items()
    }


def whole(openapi):
    from flowcert_proofs import theorems

    return {
        "python": {path: parameters(path) for path in names()},
        "flags": {command: flags(command) for command in COMMANDS},
        "routes": routes(openapi),
        "theorems": {name: sorted(theorems.parameters(name)) for name in theorems.names()},
    }
