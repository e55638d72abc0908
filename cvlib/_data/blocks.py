"""The pieces of which an assessment is told, and their forms as text, HTML and notebook output."""

import html
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from cvlib._types import printable
from cvlib.book import literal, say, table, table_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Paragraph:
    """Plain text, which may hold anything that a user's file does."""

    words: str
    lead: str = ""  # stands out before the words, as "Warning:" does

    def as_text(self, width: int) -> str:
        line = printable(f"{self.lead} {self.words}".strip())
        return textwrap.indent(textwrap.fill(line, width - 2, break_on_hyphens=False), "  ")

    def as_html(self) -> str:
        lead = f"<strong>{html.escape(self.lead)}</strong> " if self.lead else ""
        kind = ' class="warning"' if self.lead == "Warning:" else ""
        return f"<p{kind}>{lead}{html.escape(self.words)}</p>"

    def show(self) -> None:
        lead = f"**{literal(self.lead)}** " if self.lead else ""
        # As code, an option keeps its two hyphens, which Sphinx would set as a dash.
        say(lead + re.sub(r"(?<= )--[a-z-]+", r"`\g<0>`", literal(self.words)))


class Explanation(Paragraph):
    """Background, which only the report gives: a terminal wants none, and a chapter has its own."""

    def as_text(self, width: int) -> str:
        return ""

    def show(self) -> None:
        pass


@dataclass(frozen=True)
class Grid:
    """A table of text, whose first columns name the rows."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int = 1

    def as_text(self, width: int) -> str:
        rows = [[*map(printable, row)] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        forms = [f"{'<' if j < self.names else '>'}{size}" for j, size in enumerate(widths)]
        lines = ["    " + "  ".join(map(format, row, forms)).rstrip() for row in rows]
        return "\n".join([Paragraph(self.caption).as_text(width), *lines])

    def as_html(self) -> str:
        columns = [
            ("word" if j < self.names else "number", title, [row[j] for row in self.rows])
            for j, title in enumerate(self.header)
        ]
        return table_html(columns, self.caption)

    def show(self) -> None:
        import pandas as pd

        table(pd.DataFrame([*self.rows], columns=[*self.header]), caption=self.caption)


@dataclass(frozen=True)
class Picture:
    """A figure, which is drawn only if it is shown."""

    name: str
    draw: Callable[[], "Figure"]
    alt: str
    caption: str

    def as_text(self, width: int) -> str:
        return ""

    def as_html(self) -> str:
        import matplotlib as mpl

        from cvlib.plot import encoded

        with mpl.rc_context():
            picture = encoded(figure := self.draw())
        return (
            f'<figure><img src="data:image/png;base64,{picture}"'
            f' alt="{html.escape(self.alt)}" width="{100 * figure.get_figwidth():.0f}">'
            f"<figcaption>{html.escape(self.caption)}</figcaption></figure>"
        )

    def show(self) -> None:
        from cvlib import plot

        plot.show(self.draw(), name=self.name, alt=self.alt, caption=self.caption)


Block: TypeAlias = Paragraph | Grid | Picture
