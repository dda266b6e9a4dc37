import pytest


@pytest.fixture
async def mails(acme):
    """Steps that send a mail with the subject 1, 2 or 3."""
    templates = [await acme.add_template(subject=str(n), body="{{ event.data.order }} Hello") for n in (1, 2, 3)]
    return [{"kind": "send", "template_id": template.slug} for template in templates]


@pytest.fixture
async def course(acme):
    return await acme.add_tag("course")


@pytest.fixture
def sequence(api, course):
    async def make(*steps, **given):
        given = {"name": "Course", "start": "tag_added", "tag_id": "course"} | given
        return f"sequences/{(await api.create('sequences', steps=steps, **given))['id']}"

    return make


@pytest.fixture
def later(site, smtp, clock):
    """What was sent in that time."""

    async def run(**span):
        before = len(smtp.received)
        clock.advance(**span)
        await site.catch_up()
        await site.deliver()
        return sorted(f"{mail.to.partition('@')[0]} {mail.subject}" for mail in smtp.received[before:])

    return run
