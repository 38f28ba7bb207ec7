"""HTML and SVG in which a plain string is always text, so that no name can become markup."""

from collections.abc import Iterable, Sequence
from html import escape


class Markup(str):
    """Text that is already markup."""


def join(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(part) for part in parts))


def tag(name: str, /, *children: str, **attributes: object) -> Markup:
    """In the name of an attribute, _ stands for - and is dropped at the end, as in class_."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{written}>{join(children)}</{name}>")


def note(text: str) -> Markup:
    return tag("p", text, class_="note")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    """The first cell names its row. A wide table scrolls within the page."""
    head = tag("tr", *(tag("th", heading, scope="col") for heading in headings))
    body = (
        tag("tr", tag("th", name, scope="row"), *(tag("td", cell) for cell in cells))
        for name, *cells in rows
    )
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body)), class_="scroll")
