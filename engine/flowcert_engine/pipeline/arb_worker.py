"""The program of an Arb worker: pickled calls on standard input, answers on standard output."""

import contextlib
import gc
import pickle
import sys


def main() -> None:
    gc.disable()  # Loading makes no garbage, and looking for it takes a fifth of the time.
    import flowcert_check

    gc.freeze()
    gc.enable()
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
