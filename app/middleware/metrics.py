"""What /metrics reports."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress

from prometheus_client import CollectorRegistry, Gauge, Histogram, ProcessCollector
from prometheus_client.metrics_core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from nearsift.index.model.errors import StorageError
from nearsift.index.model.replies import Collection, Result

# The upper bounds of the histograms' buckets.
_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_CANDIDATES = (0, 1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 100_000, 1_000_000)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        latency = Histogram(
            "nearsift_request_duration_seconds",
            "From a request's head to the end of its reply.",
            ["method", "route", "status"],
            buckets=_SECONDS,
            registry=self.registry,
        )
        #: The histogram for a method, a route's template and a status.
        self.latency = functools.cache(latency.labels)
        self._candidates = Histogram(
            "nearsift_query_candidates",
            "The candidates of each query. For an exact one, every document.",
            buckets=_CANDIDATES,
            registry=self.registry,
        )

    def searched(self, results: Iterable[Result]) -> None:
        for result in results:
            self._candidates.observe(result.candidates)

    def watch(
        self, describe: Callable[[], Sequence[Collection]], queued: Callable[[], float]
    ) -> None:
        """Report the collections and the queue's length too. Both are read at each scrape."""
        self.registry.register(_Collections(describe))
        meaning = "Requests in progress, as --max-queue counts them."
        Gauge("nearsift_queue_length", meaning, registry=self.registry).set_function(queued)


class _Collections(Collector):
    def __init__(self, describe: Callable[[], Sequence[Collection]]) -> None:
        self._describe = describe

    def collect(self) -> Iterator[Metric]:
        meanings = {
            "documents": "Live documents.",
            "segments": "Sealed segments, each of which a search visits.",
            "memory_bytes": "The index's bytes in the heap.",
            "mapped_bytes": "The index's bytes in mapped files, which the system caches.",
        }
        gauges = [
            GaugeMetricFamily(f"nearsift_{name}", text, labels=["collection"])
            for name, text in meanings.items()
        ]
        described: Sequence[Collection] = ()
        # If the store is down, the scrape must still give the other metrics: they matter most then.
        with suppress(StorageError):
            described = self._describe()
        for each in described:
            sizes = each.sizes
            values = (each.count, sizes.segments, sizes.memory_bytes, sizes.mapped_bytes)
            for gauge, value in zip(gauges, values, strict=True):
                gauge.add_metric([each.name], value)
        return iter(gauges)
