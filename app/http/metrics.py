"""Prometheus metrics. Requests are counted by each process; the rest is read from the database."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from app.operations import oversight
from app.schemas.jobs import Status
from app.store.store import Store


class _Stored(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        tally = oversight.tally(self._store)
        yield GaugeMetricFamily("aq_database_up", "Whether the database answers.", tally is not None)
        if tally is None:
            return
        by_status = GaugeMetricFamily("aq_jobs", "Trainings, evaluations and normalisations.", labels=["status"])
        for status in get_args(Status):
            by_status.add_metric([status], tally.jobs.get(status, 0))
        yield by_status
        yield GaugeMetricFamily("aq_jobs_stalled", "Jobs that wait with no worker alive.", tally.stalled_jobs)
        yield GaugeMetricFamily("aq_predictions_stored", "Predictions in the database.", tally.predictions)
        yield GaugeMetricFamily("aq_model_active", "Whether a model is active.", tally.has_active_model)


class ServiceMetrics:
    def __init__(self, store: Store) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(_Stored(store))
        self._requests = Counter("aq_requests", "Answered requests.", ["method", "route", "status"], registry=registry)
        self._seconds = Histogram("aq_request_seconds", "Time to answer.", ["method", "route"], registry=registry)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)

    def render(self) -> bytes:
        return generate_latest(self._registry)
