"""The program of an Arb worker: pickled calls on standard input, answers on standard output."""

import contextlib
import pickle
import sys

import flowcert_check


def main() -> None:
    requests, answers = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    with contextlib.suppress(EOFError, BrokenPipeError):
        problem = pickle.load(requests)
        while True:
            name, box, keywords = pickle.load(requests)
            try:
                answer = getattr(flowcert_check, name)(problem, box, **keywords)
            except Exception as error:
                answer = repr(error)
            pickle.dump(answer, answers)
            answers.flush()


if __name__ == "__main__":
    main()
