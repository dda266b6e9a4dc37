import random
import unicodedata

from app.core.inputs import text, without_control_characters


async def test_words_soft_line_break_is_saved_as_a_line_break(site, acme):
    editor = await acme.owner.get(f"campaigns/{(await acme.add_campaign()).id}/text")

    await acme.owner.submit(
        editor, "mail-editor form", subject="One\x0btwo", body="One\x0btwo\x07\x00\x1b\x7f\x9d\tthree"
    )

    saved = await acme.owner.get(editor.path)
    assert (saved.typed("subject"), saved.typed("body")) == ("One two", "One\ntwo\tthree")


async def test_a_program_is_told_of_a_control_character(api):
    refused = await api.post("subscribers", email="ann@example.com", first_name="A\x00nn")

    assert (refused.status_code, "Remove the hidden control character (U+0000)." in refused.text) == (422, True)


def test_whatever_is_pasted_passes_the_rule_for_text_and_keeps_all_else():
    chance = random.Random(1)
    for _ in range(200):
        pasted = "".join(chr(chance.choice((chance.randrange(0xB0), chance.randrange(0xD800)))) for _ in range(30))
        clean = without_control_characters(pasted)

        text(100)(clean)
        assert [each for each in clean if each not in "\t\r\n"] == [
            each for each in pasted if unicodedata.category(each) != "Cc"
        ]
