"""The geometry of a line chart, in percent of its box."""

import math
from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Point:
    x: float
    y: float
    day: date
    value: int


@dataclass(frozen=True)
class LineChart:
    points: list[Point]
    ticks: list[int]

    @property
    def line(self) -> str:
        return " ".join(f"{point.x:.2f},{point.y:.2f}" for point in self.points)


def line_chart(values: list[tuple[date, int]], at_least: int = 0) -> LineChart:
    """The axis starts at zero, and its ticks are round numbers, highest first."""
    quarter = max(1, at_least / 4, max(value for _, value in values) / 4)
    magnitude = 10 ** math.floor(math.log10(quarter))
    step = next(factor * magnitude for factor in (1, 2, 5, 10) if factor * magnitude >= quarter)
    top = step * math.ceil(quarter * 4 / step)
    points = [
        Point(100 * index / (len(values) - 1), 100 - 100 * value / top, day, value)
        for index, (day, value) in enumerate(values)
    ]
    return LineChart(points, list(range(top, -1, -step)))
