"""One reader's dealings with an organization, for the tests of consent."""

from app.delivery.feedback import feedback
from app.mail.bounces import reports
from tests.support.scenarios.returned_mail import arf, dsn

ANN = "ann@example.com"


class ConsentScenario:
    """Plays a reader, their mail server and the team."""

    def __init__(self, site, team, api, smtp):
        self.site, self.team, self.api, self.smtp = site, team, api, smtp

    async def own_page(self, email=ANN):
        """The path of a fresh link from their inbox."""
        await self.site.as_reader(f"/r/{self.team.slug}", email=email)
        finding = "SELECT variables ->> 'access_url' FROM email_sends WHERE to_address = :to AND origin = 'reader'"
        link = await self.site.value(f"{finding} ORDER BY created_at DESC", to=email)
        return link.removeprefix(self.site.database.settings.base_url)

    async def unsubscribe(self, email=ANN):
        return await self.site.as_reader((await self.own_page(email)).replace("/p/", "/u/"))

    async def leave(self, topic, email=ANN):
        return await self.site.as_reader(f"{await self.own_page(email)}/topics/{topic.id}")

    async def receipt(self, email=ANN):
        template = await self.team.add_template(category="transactional", subject="Receipt")
        await self.api.create("emails/send", template_slug=template.slug, to=email)
        await self.site.deliver()
        return self.smtp.last_to(email).raw

    async def bounce(self, mail=None):
        await self._take(dsn(mail or await self.receipt()))

    async def complain(self, mail=None):
        await self._take(arf(mail or await self.receipt()))

    async def sign_up(self, form, *topics):
        """Returns the link in the confirmation mail."""
        await self.site.deliver()
        await self.site.as_reader(form.path, email=ANN, topic=[str(topic.id) for topic in topics])
        await self.site.deliver()
        return self.smtp.last_to(ANN).link("c")

    async def remove_suppression(self, email=ANN):
        entry = (await self.team.owner.get(f"suppressions?q={email}")).attribute(".row-link", "href")
        return await self.team.owner.post(f"{entry}/removal", reason="It works again")

    async def reasons(self, email=ANN):
        return (await self.api.read(f"subscribers/by-email/{email}", expand="reasons"))["reasons"]

    async def tags(self, email=ANN):
        return (await self.team.subscriber(email)).tag_names

    async def reached(self, *topics):
        """Who gets a campaign to these topics, or to everyone."""
        witness = {"email": "witness@example.com", "tags": [str(topic.id) for topic in topics]}
        await self.api.create("subscribers/bulk", subscribers=[witness])
        await self.team.send(include=topics, subject="Campaign")
        await self.site.deliver()
        found = sorted(mail.to for mail in self.smtp.received if mail.subject == "Campaign")
        self.smtp.received.clear()
        found.remove("witness@example.com")
        return found

    async def _take(self, returned):
        assert (await feedback.process_returned(self.site.database, reports.parse(returned))).is_new
