"""The geometry of a line chart, in percent of its box."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Point:
    x: float
    y: float
    day: date | int  # Or the hours since a start.
    value: int


@dataclass(frozen=True)
class LineChart:
    points: list[Point]
    ticks: list[int]
    second: list[Point]

    @staticmethod
    def line(points: list[Point]) -> str:
        return " ".join(f"{point.x:.2f},{point.y:.2f}" for point in points)


def line_chart(values: Sequence[tuple[date | int, int]], at_least: int = 0, second: Sequence[int] = ()) -> LineChart:
    """Lays out the values, and a `second` line that stays below them. The ticks are round, from the top down to 0."""
    quarter = max(1, at_least / 4, max(value for _, value in values) / 4)
    magnitude = 10 ** math.floor(math.log10(quarter))
    step = next(factor * magnitude for factor in (1, 2, 5, 10) if factor * magnitude >= quarter)
    top = step * math.ceil(quarter * 4 / step)

    def points(numbers: Sequence[int]) -> list[Point]:
        return [
            Point(100 * at / (len(values) - 1), 100 - 100 * number / top, values[at][0], number)
            for at, number in enumerate(numbers)
        ]

    return LineChart(points([value for _, value in values]), list(range(top, -1, -step)), points(second))
