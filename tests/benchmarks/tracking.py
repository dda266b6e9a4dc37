"""Sends a campaign with ten links, by turns without tracking and with it."""

import argparse
from statistics import median

from tests.benchmarks import rig

TARGET = 0.8
LINKS = [f"[Story {n}](https://example.com/journal/2026/the-story-of-harvest-{n}?ref=letter)" for n in range(9)]
PERSONAL_LINK = "[Your account](https://example.com/account?email={{ email | url_encode }})"


async def measure(site, content, _size):
    site.set_env(POSTWREN_SMTP_URL="smtp://127.0.0.1:1")
    team, paragraphs = await rig.organization_of(site, "Bench", options.messages), content["body"].split("\n\n")
    for place, link in enumerate([*LINKS, PERSONAL_LINK]):
        paragraphs[1 + 3 * place] += f" {link}"
    content, ratios = content | {"body": "\n\n".join(paragraphs)}, []
    for run in range(options.runs):
        rates = {}
        for is_tracked in (False, True) if run % 2 else (True, False):
            await site.sql("UPDATE organizations SET tracking = :on", on=is_tracked)
            await site.sql("TRUNCATE email_sends")
            rates[is_tracked], _, spent = await rig.postwren_rate(site, team, content, 16)
            print(f"tracking {is_tracked!s:5} {rates[is_tracked]:6,.0f}/s, µs a mail {spent}", flush=True)
        ratios.append(rates[True] / rates[False])
    print(f"Ratios {', '.join(f'{each:.2f}' for each in ratios)}: median {median(ratios):.2f} (target {TARGET})")
    return median(ratios) >= TARGET


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=50_000)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    rig.run(measure)
