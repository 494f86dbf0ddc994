"""Runs a job's one span round by round in this process, and keeps what the rounds held."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from flowcert_core.job.job import load_job
from flowcert_engine.pipeline.pipeline import Pipeline
from flowcert_engine.pipeline.rounds import rounds


class TreeRun:
    def __init__(self, source, threads=1):
        self.job, self.rounds = load_job(source), []
        self.columns = self.job.problem.columns
        coordinator, answers = rounds(self.job, (0, self.job.boxes.count)), None
        with Pipeline(self.job, "cpu", threads) as pipeline, ThreadPoolExecutor(threads) as pool:
            try:
                while True:
                    units = coordinator.send(answers).units
                    self.rounds.append(units)
                    answers = list(pool.map(lambda u: pipeline.perform(u, lambda _: None), units))
            except StopIteration as end:
                self.results = end.value.kept

    def bounds(self, path):
        """(lo, hi) of a column such as "values.x", for each box."""
        column = self.columns.index(tuple(path.split(".")))
        return np.column_stack([self.results.lo[:, column], self.results.hi[:, column]]).tolist()
