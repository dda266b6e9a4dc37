"""What is typed into a search box or an API's search parameter, and how it is compared with stored text."""

from sqlalchemy import ColumnElement, ColumnExpressionArgument, func, or_, select

from app.core.inputs import enforces, get_limits, line
from app.core.text import addresses, pasted

_one_line = line(300)


@enforces(get_limits(_one_line))
def query(typed: str) -> str:
    """Cleans what was typed into a search field."""
    return pasted.strip_invisible(_one_line(typed)).strip()


def contains(words: str, *columns: ColumnExpressionArgument[str | None]) -> ColumnElement[bool]:
    """Whether one of the columns holds the words, whatever their case, accents, apostrophes and dashes."""
    return or_(*(folded_contains(words, func.folded(column)) for column in columns))


def folded_contains(words: str, folded: ColumnExpressionArgument[str]) -> ColumnElement[bool]:
    """Like `contains`, for text that has been through the SQL function `folded`.

    The words are tried as typed, and as an address would be stored.
    """
    forms = dict.fromkeys([words, addresses.as_stored(words)])
    return or_(*(func.strpos(folded, select(func.folded(form)).scalar_subquery()) > 0 for form in forms))
