from dataclasses import replace

from hypothesis import given, settings
from hypothesis import strategies as st

from app.mail.rendering import sandbox

PATHS = st.sampled_from(["name", "metadata.a", "metadata.a.b", "metadata['a']", "metadata.none", "name.x", "unknown"])
NAMES = ["default: '<you>'", "upcase", "downcase", "capitalize", "strip", "newline_to_br", "url_encode"]
OUTPUT = st.builds(
    lambda path, filters: "{{ " + " | ".join([path, *filters]) + " }}",
    PATHS,
    st.lists(st.sampled_from(NAMES), max_size=2),
)
SOURCE = st.recursive(
    OUTPUT | st.sampled_from(["", " \n", "<b>Hi</b> "]),
    lambda inner: (
        st.lists(inner, max_size=3).map("".join)
        | st.builds("{{% if {} %}}{}{{%- endif %}}".format, PATHS, inner)
        | st.builds("{{% if {} -%}}{}{{% else %}}{}{{% endif %}}".format, PATHS, inner, inner)
    ),
    max_leaves=6,
)
TEXT = st.sampled_from(["", " ", " Zoë <i>&'\"\nb "])
VALUE = TEXT | st.sampled_from([None, True, False, 0, 1.5, [], ["<a>", 1], {}, {"b": "<b>"}])


@settings(max_examples=600)
@given(SOURCE, TEXT, VALUE, st.booleans())
def test_the_simple_renderer_prints_what_liquid_prints(source, name, value, html):
    parsed, variables = sandbox.parse(source, html=html), {"name": name, "metadata": {"a": value}}

    by_liquid = sandbox.render(replace(parsed, simple=None), variables, 1)

    assert parsed.simple
    assert "".join(sandbox.render(parsed, variables, 1)) == "".join(by_liquid)
