"""Small helpers for sentences shown to people."""


def counted(number: int, singular: str, plural: str | None = None) -> str:
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def quoted(text: str, limit: int = 60) -> str:
    """Someone's input, short and printable, for use inside a message."""
    printable = "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in text[:limit])
    return f"“{printable}{'…' if len(text) > limit else ''}”"
