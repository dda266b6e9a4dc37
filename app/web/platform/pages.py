"""What the console's pages share."""

from typing import Annotated, Any

from app.core.db import search
from app.core.inputs import Input
from app.web.responses import View

PATH = "/platform"


class Search(Input):
    q: Annotated[str, search.query] = ""


def view(name: str, fragment: str | None = None, **context: Any) -> View:
    return View(f"platform/{name}.html", fragment=fragment and f"{fragment}.html", base=PATH, **context)
