"""The program of a worker process. processes.py describes the messages."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import closing, suppress
from multiprocessing.connection import Connection

from flowcert_core.certificate.engine import engine
from flowcert_core.errors import BackendUnavailable, FlowcertError
from flowcert_engine.runners.here import run_here
from flowcert_engine.runners.parcels import Excerpts, unpack
from flowcert_engine.runners.processes import FINISHED
from flowcert_engine.runners.work import Span, Work
from flowcert_gpu.environment import in_default_environment

_NICENESS = 5  # Requests and small jobs come first.


def _serve_one_job(server: Connection) -> None:
    versions, job, start, backend, threads = server.recv()
    if versions != engine(""):
        raise BackendUnavailable("flowcert was upgraded under the server; restart it and resume")

    def spans() -> Iterator[Span]:
        server.send(None)
        while (parcel := server.recv()) is not None:
            yield unpack(job, parcel)
            server.send(None)

    with closing(run_here(Work(job, start, spans(), backend, threads, server.send))) as outcomes:
        for outcome in outcomes:
            server.send(outcome)
            if isinstance(job.boxes, Excerpts):
                job.boxes.drop_before(outcome.start + outcome.summary.counts["boxes"])
    server.send(FINISHED)


@in_default_environment
def main() -> None:
    os.nice(_NICENESS)
    with Connection(int(sys.argv[1])) as server, suppress(EOFError, ConnectionError):
        try:
            while True:
                _serve_one_job(server)
        except (EOFError, ConnectionError):
            raise
        except (FlowcertError, MemoryError) as error:
            server.send(error)
        except Exception as error:
            traceback.print_exc()
            server.send(FlowcertError(f"internal error ({type(error).__name__}: {error})"))


if __name__ == "__main__":
    main()
