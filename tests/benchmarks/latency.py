"""How long other mail waits during a campaign to 100,000, from being asked for until the server has confirmed it."""

import asyncio
import time
from statistics import median

from app.accounts import sign_in
from app.campaigns.templates import single_mail
from app.models.handles import across_tenants
from tests.benchmarks import rig
from tests.support.waiting import until


async def measure(site, content, _):
    large, other = await rig.organization_of(site, "Large", 100_000), await rig.organization_of(site, "Other", 100)
    receipt = await large.add_template(category="transactional")

    async def ask_to_sign_in():
        async with across_tenants(site.database) as platform:
            await sign_in.request_link(platform, sign_in.LinkRequest(email=large.owner.email))
        return "SELECT bool_and(status = 'sent') FROM system_mails"

    async def send_a_receipt():
        async with large.tenant() as tenant:
            request = single_mail.MailRequest(template_slug=receipt.slug, to="a@example.com", variables={})
            return (
                f"SELECT status = 'sent' FROM email_sends WHERE id = '{(await single_mail.send(tenant, request)).id}'"
            )

    async def start_another_campaign():
        return (
            f"SELECT bool_or(status = 'sent') FROM email_sends WHERE campaign_id = '{(await other.send(**content)).id}'"
        )

    waits = {ask: [] for ask in (ask_to_sign_in, send_a_receipt, start_another_campaign)}
    async with rig.run_worker(site, 16):
        campaign = await large.send(**content)
        await asyncio.sleep(3)
        for ask in [*waits] * 3:
            started = time.monotonic()
            has_left = await ask()
            await until(lambda has_left=has_left: site.value(has_left))
            waits[ask].append(time.monotonic() - started)
            await asyncio.sleep(0.7)
        assert (await large.tally(campaign))[0] == "sending"
    for ask, seconds in waits.items():
        print(f"{ask.__name__}: median {median(seconds):.2f} s, at most {max(seconds):.2f} s (target 2)")
    return all(median(seconds) <= 2 for seconds in waits.values())


if __name__ == "__main__":
    rig.run(measure)
