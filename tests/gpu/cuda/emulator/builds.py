"""Files that take long to make, made once among the processes that share a folder."""

import fcntl
import hashlib


def made_once(folder, suffix, inputs, make):
    """The path of what `make(path)` writes. `inputs` must hold all that it depends on."""
    name = hashlib.sha256(repr(inputs).encode()).hexdigest()[:24]
    path, partial = folder / f"{name}{suffix}", folder / f"{name}-partial{suffix}"
    with (folder / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            make(partial)
            partial.rename(path)
    return path
