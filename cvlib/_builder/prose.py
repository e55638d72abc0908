"""Fit the prose of an executed notebook to its results, and to readers other than Sphinx."""

import ast
import copy
import functools
import html
import re
from collections.abc import Callable, Mapping

from cvlib._builder.notebooks import CHECKED, BuildError, Notebook, sources
from cvlib.book import literal


def glued(notebook: Notebook) -> dict[str, str]:
    """Return the text of each value that `cvlib.book.glue` left in a notebook."""
    values = {}
    for output in _outputs(notebook, "scrapbook"):
        (text,) = output.data.values()  # the value's repr
        is_string = text.startswith(("'", '"'))
        values[output.metadata.scrapbook.name] = ast.literal_eval(text) if is_string else text
    return values


def drop_false_claims(notebook: Notebook, *, defaults: bool) -> None:
    """Remove each cell tagged ``if:NAME`` whose glued NAME is false.

    The name ``defaults`` needs no glue: it says that at most the seed was changed.
    """
    truths = {"defaults": str(defaults), **glued(notebook)}

    def holds(name: str) -> bool:
        if truths.get(name) not in ("True", "False"):
            raise BuildError(f"a cell is tagged if:{name}, but no boolean {name} was glued.")
        return truths[name] == "True"

    notebook.cells = [
        cell
        for cell in notebook.cells
        if all(holds(tag[3:]) for tag in cell.metadata.get("tags", []) if tag.startswith("if:"))
    ]


def standalone(
    notebook: Notebook, book: Mapping[str, Notebook] | None = None, preface: str | None = None
) -> Notebook:
    """Return a copy whose prose is plain Markdown, as Jupyter and nbconvert expect.

    Glued values, figure numbers and citations are written out, and references to other pages become
    their text. `book` holds the other notebooks by their paths from this one, for their values.
    A `preface` becomes the first cell.
    """
    notebook = copy.deepcopy(notebook)
    values = glued(notebook)
    for path, other in (book or {}).items():
        values |= {f"{path}::{name}": text for name, text in glued(other).items()}
    figures = {
        output.metadata.cvlib.figure: output.metadata.cvlib.number
        for output in _outputs(notebook, "cvlib")
    }

    def role(kind: str, target: str) -> str:
        if kind.startswith("glue"):
            return _value(target, values)
        if kind == "numref":
            known = target in figures
            return f"Figure {figures[target]}" if known else f"the book's figure “{target}”"
        if kind == "math":
            return f"${target}$"
        if kind.startswith("cite"):
            return _citation(target, in_text=kind == "cite:t")
        if kind in ("doc", "ref", "eq"):
            return target.split(" <")[0] if " <" in target else f"“{target.split('/')[-1]}”"
        return f"`{target.split(' <')[0].lstrip('~')}`"

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = plain(cell.source, role)
            continue
        if CHECKED in cell.metadata.get("tags", []):
            continue  # plain Markdown already, and nbval must find it as the cell writes it
        cell.outputs = [out for out in cell.outputs if "scrapbook" not in out.get("metadata", {})]
        for output in cell.outputs:
            if "cvlib" in output.get("metadata", {}):
                del output.data["text/markdown"]  # the directive for Sphinx
            elif "text/markdown" in output.get("data", {}):
                output.data["text/markdown"] = plain(output.data["text/markdown"], role)
    if preface:
        from nbformat.v4 import new_markdown_cell

        notebook.cells.insert(0, new_markdown_cell(preface, id="preface"))  # type: ignore[no-untyped-call]
    return notebook


def _citation(keys: str, *, in_text: bool) -> str:
    works = [_works().get(key, (key, "n.d.")) for key in map(str.strip, keys.split(","))]
    if in_text:
        return ", ".join(f"{authors} ({year})" for authors, year in works)
    return "(" + "; ".join(f"{authors}, {year}" for authors, year in works) + ")"


@functools.cache
def _works() -> dict[str, tuple[str, str]]:
    """Return the authors and the year of each work in the bibliography, by its key."""
    from pybtex.database import parse_file
    from pybtex.richtext import Text

    works = {}
    entries = parse_file(sources() / "chapters/reference/references.bib", encoding="utf-8").entries
    for key, entry in entries.items():
        names = [" ".join(one.prelast_names + one.last_names) for one in entry.persons["author"]]
        authors = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
        works[key] = str(Text.from_latex(authors)), entry.fields["year"]
    return works


def _outputs(notebook: Notebook, key: str) -> list[Notebook]:
    every = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return [output for output in every if key in output.get("metadata", {})]


def _value(target: str, values: Mapping[str, str]) -> str:
    page, separator, rest = target.rpartition("::")
    name, _, form = rest.partition(":")
    text = values[page.removeprefix("./") + separator + name]
    if form not in ("", "s"):
        return html.escape(format(int(text) if form.endswith("d") else float(text), form))
    return literal(text)


# --------------------------------------------------------------------------------------------------
# Turn MyST into the plain Markdown that Jupyter shows.
#
# markdown-it finds the blocks. It gives no positions within a line, so a pattern finds the roles.


_LABELS = re.compile(r"(?m)^\([\w:-]+\)=\n|(?<=\$\$) *\([\w:-]+\)$")
_PAGE_LINK = re.compile(r"\[([^\]]+)\]\((?!https?:)[^)\s]*\.(?:ipynb|md)(?:#[^)]*)?\)")
_FILE_LINK = re.compile(r'<a href="\.\./[^"]*">([^<]*)</a>')
# Code is matched too, within a paragraph, so that a role quoted in it is left alone.
_ROLE_OR_CODE = re.compile(r"(?:\{([\w:+-]+)\})?(`+)((?:.|\n(?!\n))+?)(?<!`)\2(?!`)")
_OPTIONS = re.compile(r"\A(?:---\n(?:.*\n)*?---\n|(?::[\w-]+:.*\n)*)")


def plain(text: str, role: Callable[[str, str], str]) -> str:
    """Return `text` without directives, labels or links to pages, and each role as `role` says."""
    from markdown_it import MarkdownIt
    from mdit_py_plugins.colon_fence import colon_fence_plugin

    lines, pieces, done = text.split("\n"), [], 0
    for token in MarkdownIt().use(colon_fence_plugin).parse(text):
        if token.type in ("fence", "colon_fence") and token.map:
            start, end = token.map
            block = lines[start:end]
            if directive := re.fullmatch(r"\{([\w:-]+)\} *(.*)", token.info.strip()):
                margin = lines[start].partition(token.markup)[0]  # in a list or a quotation
                first, *rest = _directive(directive[1], directive[2], token.content, role)
                block = [margin + first, *(re.sub(r"[^>\s]", " ", margin) + line for line in rest)]
                if any(lines[end : end + 1]):
                    block.append("")  # or the quotation would take in the next line
            pieces += [_inline("".join(f"{line}\n" for line in lines[done:start]), role)]
            pieces += [f"{line}\n" for line in block]
            done = end
    return "".join([*pieces, _inline("".join(f"{line}\n" for line in lines[done:]), role)])[:-1]


def _directive(kind: str, title: str, content: str, role: Callable[[str, str], str]) -> list[str]:
    """Return the lines of display mathematics, of code, or else of a quotation."""
    body = _OPTIONS.sub("", content).strip("\n")
    if kind == "math":
        return ["$$", *f"{title}\n{body}".strip().split("\n"), "$$"]
    if kind in ("code", "code-block"):
        return [f"~~~{title}", *body.split("\n"), "~~~"]
    quoted = plain(f"**{title or kind.capitalize()}**\n\n{body}", role)
    return [f"> {line}" for line in quoted.split("\n")]


def _inline(text: str, role: Callable[[str, str], str]) -> str:
    text = _PAGE_LINK.sub(r"\1", _FILE_LINK.sub(r"\1", _LABELS.sub("", text)))
    return _ROLE_OR_CODE.sub(lambda found: role(found[1], found[3]) if found[1] else found[0], text)
