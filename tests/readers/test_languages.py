import re
from pathlib import Path

import pytest
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po

from app.core.text import languages

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def in_the_source():
    found = [*extract_from_dir(ROOT / "app", [("**.py", "python")])]
    found += extract_from_dir(ROOT / "templates", [("**.html", "jinja2"), ("audience/signup_forms/*.txt", "jinja2")])
    return {message for _, _, message, _, _ in found}


@pytest.mark.parametrize("language", ["de", "fr", "it"])
def test_each_catalog_has_every_message_with_its_placeholders(in_the_source, language):
    with (languages.CATALOGS / f"{language}.po").open("rb") as file:
        catalog = {message.id: message.string for message in read_po(file) if message.id}

    assert catalog.keys() == in_the_source
    for english, translated in catalog.items():
        assert translated
        assert sorted(re.findall(r"%\(\w+\)s|%", translated)) == sorted(re.findall(r"%\(\w+\)s", english)), english


@pytest.mark.parametrize(
    ("header", "best"),
    [
        ("fr-CH, fr;q=0.9, en;q=0.8", "fr"),
        ("es, it;q=0.3, de;q=0.7", "de"),
        ("de;q=0, *", None),
        ("del", None),
        ("", None),
    ],
)
def test_the_browsers_wish(header, best):
    assert languages.parse_accept_language(header) == best


async def test_the_subscriber_comes_before_the_browser_and_the_browser_before_the_organization(site, acme):
    path = f"/p/{await acme.link_token(await acme.add_subscriber('ann@example.com'))}"
    await acme.owner.post("settings", name="Acme", time_zone="UTC", locale="it")

    async def heading(language):
        return (await site.visitor().get(path, headers={"Accept-Language": language})).all("h1")[0]

    assert (await heading("es"), await heading("fr")) == ("Le tue preferenze email", "Vos préférences e-mail")
    await site.visitor().request("POST", f"{path}/language", data={"language": "de"})
    assert await heading("fr") == "Ihre E-Mail-Einstellungen"


async def test_footers_and_readers_mail_follow_the_locale(site, acme, smtp, inbox):
    await acme.owner.post("settings", name="Grüße & Co", time_zone="UTC", locale="it")
    await acme.import_csv("email,language\nde@example.com,de_CH\nes@example.com,Spanish\n")

    await acme.send()
    await site.as_reader((await acme.add_form()).path, language="fr", email="fr@example.com")

    assert (
        "Abmelden: " in (await inbox("de@example.com")).text,
        ">Abmelden<" in smtp.last_to("de@example.com").html,
    ) == (True, True)
    assert "Annulla l’iscrizione: " in smtp.last_to("es@example.com").text
    assert smtp.last_to("fr@example.com").parsed["Subject"] == "Confirmez votre abonnement à Grüße & Co"
    await site.as_reader(smtp.last_to("fr@example.com").link("c"))
    assert (await acme.subscriber("fr@example.com")).locale == "fr"


async def test_a_dead_link_says_so_in_the_browsers_language(site):
    page = await site.visitor().get("/p/nonsense", headers={"Accept-Language": "de"})

    assert (page.status, page.attribute("html", "lang"), "unvollständig" in page.text) == (410, "de", True)
