"""Fonts for names in scripts that Matplotlib's own font lacks, such as Chinese."""

from contextlib import suppress
from functools import cache

from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, findSystemFonts, fontManager, get_font
from matplotlib.text import Text

USUAL = "DejaVu Sans"


def choose(fig: Figure) -> set[str]:
    """Give each text the fonts that it needs. Returns the characters that none has."""
    usual, lacking = get_font(fontManager.findfont(USUAL)), set()
    for text in fig.findobj(Text):
        rare = [c for c in text.get_text() if not (c.isascii() or usual.get_char_index(ord(c)))]
        lacking |= {c for c in rare if not _family(c)}
        if rare:
            text.set_fontfamily([USUAL, *dict.fromkeys(filter(None, map(_family, rare)))])
    return lacking


def warnings(lacking: set[str]) -> list[str]:
    warning = (
        f"No installed font has {''.join(sorted(lacking))!r:.40}, so pictures show boxes instead. "
        "Install one, such as Debian's fonts-noto, and draw them again."
    )
    return [warning] if lacking else []


@cache
def _family(character: str) -> str | None:
    for font in _installed():
        with suppress(OSError, RuntimeError):  # it has been removed, or is damaged
            if get_font(font.fname).get_char_index(ord(character)):
                return font.name
    return None


@cache
def _installed() -> list[FontEntry]:
    """Matplotlib's list is as old as its cache, so the newer fonts are added to it."""
    for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)
    fonts = (font for font in fontManager.ttflist if not font.name.startswith("Last Resort"))
    return sorted(fonts, key=lambda font: (font.weight != 400, "Sans" not in font.name, font.name))
