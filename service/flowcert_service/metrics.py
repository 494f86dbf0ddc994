"""The server's figures for Prometheus. No label holds a user's name or text."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from flowcert_core.version import VERSION

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        info = Gauge("flowcert_info", "The version.", ["version"], registry=registry)
        info.labels(VERSION).set(1)
        self.jobs = Gauge("flowcert_jobs", "Jobs in the store.", ["state"], registry=registry)
        self.boxes = Counter("flowcert_boxes", "Boxes committed.", ["verdict"], registry=registry)
        self.job_errors = Counter(
            "flowcert_job_errors", "Jobs that ended in an error.", ["code"], registry=registry
        )
        self.worker_losses = Counter(
            "flowcert_worker_losses", "Units of work lost with a worker.", registry=registry
        )
        self.free_disk = Gauge(
            "flowcert_disk_free_bytes", "Free space at the data folder.", registry=registry
        )
        self.requests = Counter(
            "flowcert_http_requests",
            "Requests answered.",
            ["method", "route", "status"],
            registry=registry,
        )
        self.request_seconds = Histogram(
            "flowcert_http_request_duration_seconds",
            "Time until the answer begins, any `wait` included.",
            ["method", "route"],
            buckets=_SECONDS,
            registry=registry,
        )
