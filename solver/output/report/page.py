"""The page's parts. They are elements, never markup, so that users' text can only be text."""

import base64
from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from solver.storage.folder import write_text

type Content = str | Element

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2733; background: white;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: 0 }
h2 { border-bottom: 1px solid #ccd4dd; margin-top: 2.2rem }
.scroll { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .3rem 1.2rem .3rem 0;
  border-bottom: 1px solid #e3e8ee }
strong { white-space: nowrap }
.sure { color: #0a6b2d }
.doubt { color: #9a4a00 }
figure { margin: 1.5rem 0; break-inside: avoid }
img { max-width: 100%; max-height: 46rem }
figcaption { color: #55626f; font-size: .9rem }
pre { background: #f3f5f8; padding: .8rem; white-space: pre-wrap; font-size: .85rem }
"""


def element(tag: str, /, *content: Content, **attributes: str) -> Element:
    node = Element(tag, {key.rstrip("_").replace("_", "-"): v for key, v in attributes.items()})
    for part in content:
        if isinstance(part, Element):
            node.append(part)
            continue
        text = "".join(c if c.isprintable() or c in "\n\t" else " " for c in part)
        if len(node):
            node[-1].tail = (node[-1].tail or "") + text
        else:
            node.text = (node.text or "") + text
    return node


def section(name: str, title: str, content: Sequence[Element]) -> list[Element]:
    """Nothing, if it has no content."""
    return [element("section", element("h2", title), *content, id=name)] if content else []


def table(header: Sequence[str], rows: Iterable[Sequence[Content]]) -> list[Element]:
    """Nothing, if it has no rows."""
    body = [element("tr", *(element("td", cell) for cell in row)) for row in rows]
    top = element("thead", element("tr", *(element("th", name) for name in header)))
    whole = element("table", top, element("tbody", *body))
    return [element("div", whole, class_="scroll")] * bool(body)


def listed(items: Iterable[str], **attributes: str) -> list[Element]:
    entries = [element("li", item) for item in items]
    return [element("ul", *entries, **attributes)] * bool(entries)


def picture(path: Path, caption: str) -> list[Element]:
    """Nothing, if it was not drawn."""
    if not path.is_file():
        return []
    source = "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
    return [
        element("figure", element("img", src=source, alt=caption), element("figcaption", caption))
    ]


def write(path: Path, title: str, body: Sequence[Element]) -> None:
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("title", title),
        element("style", _STYLE),
    )
    page = element("html", head, element("body", element("h1", title), *body), lang="en")
    write_text(path, f"<!DOCTYPE html>\n{markup(page)}\n")


def markup(node: Element) -> str:
    return tostring(node, "unicode", "html")
