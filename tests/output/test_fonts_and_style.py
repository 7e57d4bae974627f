"""Pictures do not depend on the user's Matplotlib settings, and show names in any script."""

import io

import matplotlib
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from launching import cli, summary
from matplotlib import font_manager
from problems import strip, toml

import solver
from solver.output.pictures import fonts

SETTINGS = {"text.usetex": True, "font.size": 30.0, "savefig.bbox": "tight", "axes.facecolor": "k"}


def test_the_users_settings_are_neither_used_nor_changed(here):
    (here / "m.msh").write_text(strip())
    result = solver.solve(solver.load("l-shape"), max_levels=1)

    def pictures(name):
        result.save(name)
        cli("inspect", "m.msh", "--picture", f"{name}/groups.png")
        result.plot().savefig(f"{name}/returned.png", bbox_inches=matplotlib.transforms.Bbox.unit())
        return {file.name: file.read_bytes() for file in (here / name).glob("*.png")}

    usual = pictures("usual")
    with matplotlib.rc_context(SETTINGS):
        assert pictures("other") == usual and len(usual) >= 6
        assert {key: matplotlib.rcParams[key] for key in SETTINGS} == SETTINGS


def font_with(characters):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((500, 900))
    pen.lineTo((900, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "wedge"], pen.glyph())
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, characters), "wedge"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=900, descent=-100)
    font.setupNameTable({"familyName": "Wedges", "styleName": "Regular", "psName": "Wedges"})
    font.setupOS2(usWeightClass=400)
    font.setupPost()
    font.save(content := io.BytesIO())
    return content.getvalue()


@pytest.fixture
def install(here, monkeypatch):
    """Leaves Matplotlib's own fonts, and gives a function that installs another."""
    manager, folder = font_manager.fontManager, matplotlib.get_data_path()
    monkeypatch.setattr(manager, "ttflist", [f for f in manager.ttflist if folder in f.fname])
    monkeypatch.setattr(fonts, "findSystemFonts", lambda: list(map(str, here.glob("*.ttf"))))

    def forget():
        fonts._family.cache_clear()
        fonts._installed.cache_clear()

    def install(name, content):
        (here / name).write_bytes(content)
        forget()

    forget()
    yield install
    forget()


def test_a_name_gets_a_font_that_has_it_or_else_a_warning(here, install):
    (here / "m.msh").write_text(strip().replace("west", "线圈 µ"), encoding="utf-8")
    (here / "p.toml").write_text(toml().replace('builtin = "z-shape"', 'file = "m.msh"'))
    install("damaged.ttf", b"no font")
    cli("run", "p.toml", "--max-levels", 1, "--output", "o")
    (warning,) = summary("o")["warnings"]
    assert "No installed font has '圈线'" in warning
    assert warning in cli("inspect", "m.msh", "--picture", "groups.png").stderr
    install("wedges.ttf", font_with("线圈"))
    assert not cli("inspect", "m.msh", "--picture", "groups.svg").stderr
    assert "Wedges" in (here / "groups.svg").read_text(encoding="utf-8")
