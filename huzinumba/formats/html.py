"""Tables for notebooks. Every cell is escaped, so a user's names stay plain text."""

from collections.abc import Iterable
from html import escape


def table(caption: str, headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """The HTML of one table, with its caption."""

    def line(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = line("th", headings) + "".join(line("td", row) for row in rows)
    return f"<table><caption>{escape(caption)}</caption>{body}</table>"
