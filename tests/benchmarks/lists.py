"""A made-up list as a CSV file: names of uneven frequency, a status, a date, a field, and three tags each."""

import csv
import random
from datetime import UTC, datetime, timedelta
from itertools import accumulate, product

SYLLABLES = ["an", "be", "ca", "do", "el", "fi", "go", "ha", "is", "jo", "ka", "lé", "mü", "no", "pa", "ri", "sa", "to"]
FIRST_NAMES = ["".join(parts).capitalize() for parts in product(SYLLABLES, repeat=2)]
LAST_NAMES = ["".join(parts).capitalize() for parts in product(SYLLABLES, repeat=3)]
DOMAINS = ["example.com", "example.org", *(f"firm{n}.example.net" for n in range(5_000))]
TAGS = [f"topic {n}" for n in range(20)]
RARE_TAG = "founders"  # The oldest hundred have it in place of a topic.
HEADER = ["email", "first_name", "last_name", "status", "tags", "city", "created_at"]
_PLAIN = str.maketrans("éü", "eu")


def rows(number):
    chance, start = random.Random(1), datetime(2020, 1, 1, tzinfo=UTC)
    pools = [
        (pool, list(accumulate(1 / n for n in range(1, len(pool) + 1)))) for pool in (FIRST_NAMES, LAST_NAMES, DOMAINS)
    ]
    for n in range(number):
        first, last, domain = (chance.choices(pool, cum_weights=weights)[0] for pool, weights in pools)
        tags = chance.sample(TAGS, 3) if n >= 100 else [RARE_TAG, *chance.sample(TAGS, 2)]
        yield [
            f"{first}.{last}{n}@{domain}".lower().translate(_PLAIN),
            first,
            last,
            "active" if chance.random() < 0.95 else "unsubscribed",
            ";".join(tags),
            f"City {chance.randrange(300)}",
            (start + timedelta(days=2_400) * (n / number)).isoformat(),
        ]


def write(path, number):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerow(HEADER)
        csv.writer(file).writerows(rows(number))
    return path
