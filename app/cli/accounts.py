"""The `org` and `login-link` commands."""

import json

import click

from app.accounts import api_keys, organizations, sign_in, users
from app.accounts.permissions import Scope
from app.cli.runtime import with_platform
from app.models.accounts import Organization, Tier
from app.models.handles import Platform


@click.group()
def org() -> None:
    """Manage organizations."""


@org.command()
@click.argument("name")
@click.option("--owner", required=True, metavar="EMAIL", help="Gets an account if they have none.")
@click.option(
    "--plan",
    type=click.Choice([tier.value for tier in Tier]),
    help="Without it: free if Stripe is set, and else no limits.",
)
@click.option("--platform-admin", is_flag=True, help="Its owners and admins run this installation.")
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Also make an API key with every scope, and print id, slug and api_key as JSON.",
)
def create(name: str, owner: str, plan: str | None, platform_admin: bool, as_json: bool) -> None:
    """Create an organization."""
    details, email = organizations.NewOrganization(name=name), sign_in.LinkRequest(email=owner).email

    async def work(platform: Platform) -> tuple[Organization, str | None]:
        user, tier = await users.find_or_create(platform, email), Tier(plan) if plan else None
        made = await organizations.create(platform, details, user, tier=tier, is_platform_admin=platform_admin)
        if not as_json:
            return made, None
        first_key = api_keys.KeyDetails(name="From the command line", scopes=list(Scope))
        return made, (await api_keys.create(await platform.tenant(made), first_key, api_keys.KeyRights()))[1]

    organization, api_key = with_platform(work)
    if as_json:
        print(json.dumps({"id": str(organization.id), "slug": organization.slug, "api_key": api_key}))
    else:
        print(f"Created {organization.name} with the slug {organization.slug}. To sign in: postwren login-link {email}")


@click.command("login-link")
@click.argument("email")
def login_link(email: str) -> None:
    """Print a sign-in link that works once, for 15 minutes."""
    address = sign_in.LinkRequest(email=email).email
    print(with_platform(lambda platform: sign_in.create_link(platform, address)))
