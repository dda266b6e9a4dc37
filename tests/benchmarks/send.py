"""Sends campaigns through a real worker into Postfix's smtp-sink, by turns with smtp-source."""

import argparse
from statistics import median

from tests.benchmarks import rig

TARGETS = {"plain": 0.6, "dkim": 0.3}


async def measure(site, content, size):
    site.set_env(POSTWREN_SMTP_URL="smtp://127.0.0.1:1")
    teams = {kind: await rig.organization_of(site, kind, options.messages) for kind in options.kinds}
    if "dkim" in teams:
        await rig.sign_for(site, teams["dkim"])
    ratios = {kind: [] for kind in teams}
    for _ in range(options.runs):
        source = rig.smtp_source_rate(options.messages, options.connections, size)
        print(f"smtp-source {source:6,.0f}/s", flush=True)
        for kind, team in teams.items():
            rate, memory, spent = await rig.postwren_rate(site, team, content, options.connections)
            ratios[kind].append(rate / source)
            print(
                f"{kind:11} {rate:6,.0f}/s, ratio {rate / source:.2f}, at most {memory} MB, µs a mail {spent}",
                flush=True,
            )
    for kind, each in ratios.items():
        print(f"{kind}: median ratio {median(each):.2f} (target {TARGETS[kind]})")
    return all(median(each) >= TARGETS[kind] for kind, each in ratios.items())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=50_000)
    parser.add_argument("--connections", type=int, default=16)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--kinds", nargs="+", choices=TARGETS, default=list(TARGETS))
    options = parser.parse_args()
    rig.run(measure)
