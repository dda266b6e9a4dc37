"""A worker's rate and memory for a campaign, and for one that is ten times as large."""

import argparse
from statistics import median

from tests.benchmarks import rig


async def measure(site, content, _):
    teams = [await rig.organization_of(site, "Bench", number) for number in (options.messages, 10 * options.messages)]
    runs = []
    for _ in range(options.runs):
        (rate, memory, _), (large_rate, large_memory, _) = [
            await rig.postwren_rate(site, team, content, 16) for team in teams
        ]
        print(
            f"{rate:,.0f}/s in {memory} MB, and ten times as many at {large_rate:,.0f}/s in {large_memory} MB",
            flush=True,
        )
        runs.append((large_rate / rate, large_memory / memory, large_memory))
    rate_ratio, memory_ratio, peak = map(median, zip(*runs, strict=True))
    print(f"Medians: rate {rate_ratio:.2f} times, memory {memory_ratio:.2f} times (targets: within 20%, and 200 MB)")
    return abs(rate_ratio - 1) <= 0.2 and abs(memory_ratio - 1) <= 0.2 and peak <= 200


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=100_000)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    rig.run(measure)
