"""The installation's figures for Prometheus. They come from the database, so every web process gives the same."""

from dataclasses import dataclass

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import select

from app.maintenance import backlog, heartbeats
from app.models.handles import Platform
from app.models.maintenance import MetricTotal

_TOTALS = {
    "mails": ("Mails, by what became of them.", ("sent", "failed", "deferred")),
    "webhook_calls": ("Calls to webhook endpoints, by their result.", ("succeeded", "failed")),
}


@dataclass
class Snapshot(Collector):
    metrics: list[Metric]

    def collect(self) -> list[Metric]:
        return self.metrics


async def measure(platform: Platform) -> Snapshot:
    depth = GaugeMetricFamily("postwren_queue_depth", "Rows of work that are due.", labels=["queue"])
    age = GaugeMetricFamily("postwren_queue_age_seconds", "How long the oldest has been due.", labels=["queue"])
    for queue in await backlog.measure(platform):
        depth.add_metric([queue.kind], queue.depth)
        age.add_metric([queue.kind], queue.age_seconds)
    workers = GaugeMetricFamily("postwren_workers", "Workers that are alive.", await heartbeats.count_workers(platform))
    found: list[Metric] = [_database_up(1), depth, age, workers]
    stored = {(each.metric, each.outcome): each.value for each in await platform.db.scalars(select(MetricTotal))}
    for metric, (meaning, outcomes) in _TOTALS.items():
        total = CounterMetricFamily(f"postwren_{metric}", meaning, labels=["outcome"])
        found.append(total)
        for outcome in outcomes:
            total.add_metric([outcome], stored.get((metric, outcome), 0))
    return Snapshot(found)


def measure_without_database() -> Snapshot:
    return Snapshot([_database_up(0)])


def _database_up(value: int) -> Metric:
    return GaugeMetricFamily("postwren_database_up", "Whether this process reaches the database.", value)
