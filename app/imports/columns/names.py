"""Splits people's names as lists write them, and removes titles."""

import re

_LONGEST = 300
_SUFFIX = re.compile(r",\s*(jr|sr|ii|iii|iv|inc|ltd|llc|gmbh|ph\.?d|m\.?d|esq)\.?\s*$", re.IGNORECASE)
_AND = r"(?:\s*[&+/]\s*|\s(?:and|und|u\.|et|e|y|en|och|og)\s)"
_TITLE = r"""(?:
    (?: dr|drs|prof|professor|mr|mrs|ms|mx|miss|messrs|sir|rev|revd|reverend|fr|cllr|family|herr|herrn|frau|eheleute
      | familie|mme|mlle|monsieur|madame|mademoiselle|famille|dott\.ssa|dott|sig\.ra|signor|signora|famiglia|sra|srta
      | señor|señora|doña|familia|dhr|mevr|mevrouw|meneer|pani ) (?:\.|(?=[\s&+/]|$))
  | (?:sig|sr|fam|hr|med|ing|dipl\.-ing|mag|capt|hon) \.
)"""
# "M." may be an initial, unless a second title follows.
_TITLES = re.compile(
    rf"^(?:m\.?{_AND}(?={_TITLE}))?(?:{_TITLE}(?:{_AND}(?={_TITLE}))?\s*)+", re.IGNORECASE | re.VERBOSE
)
_TITLE_INSIDE = re.compile(rf"({_AND})(?:{_TITLE}\s*)+", re.IGNORECASE | re.VERBOSE)
_FAMILY = re.compile(r"(?:the )?(.+) family", re.IGNORECASE)
_COUPLE = re.compile(r"(\S+ (?:&|\+|and|und|et) \S+)(?: (.+))?", re.IGNORECASE)
_PARTICLE = re.compile(r"(von|van|de|der|den|di|da|du|del|della|le|la|ter|zu) ")


def strip_titles(name: str) -> str:
    bare = _TITLES.sub("", name[:_LONGEST], 1)
    return (_TITLE_INSIDE.sub(r"\1", bare) if " " in bare else bare) + name[_LONGEST:]


def is_title(text: str) -> bool:
    return not strip_titles(text)


def split(name: str) -> tuple[str, str]:
    """Returns the first and the last name. Of "Mr & Mrs Jones", only the last is known."""
    name = " ".join(name.split())
    if name.count(",") == 1 and not _SUFFIX.search(name):
        last, first = (strip_titles(part.strip()) for part in name.split(","))
        return first, last
    if name.count(",") == 1 and len(name.partition(",")[0].split()) == 1:
        return name, ""
    if family := _FAMILY.fullmatch(name):
        return "", family[1]
    bare = strip_titles(name)
    if couple := _COUPLE.fullmatch(bare):
        return couple[1], couple[2] or ""
    if bare != name and (" " not in bare or _PARTICLE.match(bare)):
        return "", bare
    first, _, last = bare.partition(" ")
    return first, last
