"""The `stripe` commands."""

import click

from app.billing import callbacks, catalog
from app.cli.runtime import with_database, with_platform
from app.core.db.database import Database
from app.core.errors import Misconfigured, Unavailable


@click.group()
def stripe() -> None:
    """Keep Stripe and this installation in step."""


@stripe.command("catalog")
def publish() -> None:
    """Create or find the plans' products and prices in Stripe. Safe to repeat."""
    for each in with_platform(catalog.publish):
        verb = "Created" if each.is_new else "Found"
        print(f"{verb} {each.plan.tier}_{each.price.interval} {each.price.stripe_price_id}")


@stripe.command()
def reconcile() -> None:
    """Read every customer from Stripe and repair any drift, as a worker does each night."""

    async def work(database: Database) -> callbacks.ReconcileResult:
        if not database.settings.stripe:
            raise Misconfigured("STRIPE_SECRET_KEY is not set.")
        return await callbacks.reconcile(database)

    result = with_database(work)
    print(f"Checked {result.checked:,}, and repaired {len(result.repaired):,}.", *result.repaired, sep="\n  ")
    if result.failed:
        raise Unavailable(f"These could not be read from Stripe: {', '.join(result.failed)}.")
