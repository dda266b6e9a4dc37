"""Mail that a trigger or a sequence has queued, while it has not left."""

import pytest

from app.delivery.engine.engine import Engine
from tests.support.waiting import until

ANN, BO = "ann@example.com", "bo@example.com"
HELD_BY_A_WORKER = "UPDATE email_sends SET leased_by = gen_random_uuid(), leased_until = now() - interval '1 s'"


async def test_someone_who_has_finished_is_taken_out_while_mail_waits(site, acme, api, smtp, course, mails, sequence):
    path = await sequence(mails[0], mails[1])
    ann, bo = await acme.add_subscriber(ANN, course), await acme.add_subscriber(BO, course)
    hers = f"subscribers/{ann.id}"
    await site.catch_up()
    smtp.on_data = lambda to: "451 4.3.0 Later" if to == ANN else None
    async with Engine.running(site.database):
        await until(lambda: len(smtp.received) == 2)
    page = await acme.owner.get(hers)
    assert ("2 mails are still waiting" in page.text, page.all("#sequences button")) == (True, ["Take out"])
    assert (await api.read(f"{hers}/sequences"))["items"][0]["waiting_mails"] == 2

    answer = await acme.owner.delete(f"{hers}/{path}")

    assert [line.split()[0] for line in answer.all("#timeline .mail")] == ["Skipped:"] * 2
    assert ("Taken out" in answer.text, answer.all("#sequences button")) == (True, [])
    assert await site.value("SELECT count(*) FROM email_sends WHERE status = 'queued' OR variables IS NOT NULL") == 0
    assert (await api.request("DELETE", f"subscribers/{bo.id}/{path}")).status_code == 409


@pytest.mark.parametrize("is_held", [False, True])
@pytest.mark.parametrize("kind", ["sequence", "trigger"])
async def test_deleting_it_skips_its_waiting_mail(site, acme, course, mails, sequence, later, kind, is_held):
    paths = {"sequence": await sequence(mails[0])}
    paths["trigger"] = f"triggers/{(await acme.add_trigger('subscriber.created', subject='Welcome')).id}"
    await acme.add_subscriber(ANN, course)
    await site.catch_up()
    question = (await acme.owner.get(paths[kind])).attribute("main .danger", "data-detail")
    assert "still waiting (1 just now) is skipped." in question
    if is_held:
        await site.sql(HELD_BY_A_WORKER)

    await acme.owner.delete(paths[kind])

    assert await site.value("SELECT count(*) FROM email_sends WHERE status = 'queued'") == 1 + is_held
    assert await later() == ["ann Welcome" if kind == "sequence" else "ann 1"]
    assert f"The {kind} was deleted." in (await acme.owner.get("mail-log?status=skipped")).all("table.log")[0]


async def test_it_is_listed_by_its_subject_and_found_by_its_triggers_label(site, acme, course, mails, sequence, later):
    async def listed(words=""):
        return sorted((await acme.owner.get(f"mail-log?q={words}")).all("table.log td:first-child .hint"))

    await sequence(mails[0])
    await acme.add_trigger("tag.subscribed", subject="Hi {{ first_name }}")
    ann = await acme.add_subscriber(ANN, course, first_name="Ann")
    await site.catch_up()

    in_timeline = sorted((await acme.owner.get(f"subscribers/{ann.id}")).all("#timeline .mail a"))
    assert await listed() == in_timeline == ["1", "Hi {{ first_name }}"]
    await later()
    assert (await listed("joins a tag"), await listed("leaves a tag")) == (["Hi Ann"], [])
