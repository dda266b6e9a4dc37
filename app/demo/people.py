"""Made-up subscribers, all at the domains that are reserved for examples."""

from datetime import timedelta
from random import Random

from app.audience.subscribers.people import Person
from app.core import clock
from app.core.text.words import slugify
from app.models.audience import Status

_FIRST_NAMES = """Ada Amara Anders Anika Ben Bruno Camille Chen Chloé Dara Diego Elif Emil Esther Farid Freya Gabriel
    Hana Henrik Imani Inês Isaac Jonas Julia Kenji Lars Leila Luca Maja Marek Mateo Mei Nadia Niamh Noor Olivia Omar
    Pablo Priya Rafael Rosa Samir Sara Sofia Tariq Theo Uma Viktor Yara Zoë"""
_LAST_NAMES = """Adeyemi Almeida Andersen Bauer Bianchi Campbell Costa Dubois Eriksen Fischer García Haddad Hansen
    Ito Jansen Kaya Keller Kim Kowalski Larsen Lindqvist Martin Mendes Meyer Moreau Müller Nakamura Nguyen Novak
    O'Brien Okafor Patel Petrov Quinn Rahman Rossi Santos Schmid Silva Singh Tanaka Torres Vogel Walsh Weber Yilmaz"""
_CITIES = ("Bristol", "Copenhagen", "Dublin", "Leeds", "Lisbon", "Lyon", "Rotterdam", "Zürich")
BREWS = ["Espresso", "Filter", "French press"]
_SHARE_WITH_TAG = {
    "journal": 0.85,
    "new-roasts": 0.6,
    "brew-guides": 0.35,
    "offers": 0.5,
    "events": 0.2,
    "cafes": 0.012,
}
_WEIGHT_OF_STATUS = {
    Status.ACTIVE: 920,
    Status.UNSUBSCRIBED: 56,
    Status.BOUNCED: 14,
    Status.PENDING: 8,
    Status.COMPLAINED: 2,
}


def generate(random: Random, number: int) -> list[Person]:
    people: dict[str, Person] = {}
    while len(people) < number:
        first, last = random.choice(_FIRST_NAMES.split()), random.choice(_LAST_NAMES.split())
        local = random.choice((".", "_", "")).join(slugify(name, fallback="x") for name in (first, last))
        email = f"{local}@example.{random.choice(('com', 'org', 'net'))}"
        # Steady growth, and two bursts.
        days_ago = random.choices(
            (400 * random.random() ** 1.5, random.gauss(58, 2), random.gauss(19, 1.5)), (88, 7, 5)
        )
        people[email] = Person(
            email,
            first,
            last,
            status=random.choices(list(_WEIGHT_OF_STATUS), list(_WEIGHT_OF_STATUS.values()))[0],
            tags=[name for name, share in _SHARE_WITH_TAG.items() if random.random() < share],
            fields={
                "city": random.choice(_CITIES),
                "orders": int(random.expovariate(0.25)),
                "brews": random.choice(BREWS),
            },
            created_at=clock.now() - timedelta(days=days_ago[0]),
        )
    return list(people.values())
