"""report.html."""

import html
import json
import os
import re
import shlex
import shutil
import subprocess
from collections import Counter, defaultdict
from contextlib import chdir
from html.parser import HTMLParser

import pytest
from in_process import command
from launching import BARE, cli, column, summary
from problems import toml

from solver.output.digits import amount

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
NASTY = "</td><script>top.hit=1</script><img src=x onerror=top.hit=1> $a^$ &amp; 磁"
PROBE = """<iframe src="%s" width="700" height="900" onload="
const page = this.contentDocument, all = query => [...page.querySelectorAll(query)];
document.body.textContent = JSON.stringify({
  hit: top.hit || 0,
  images: all('img').map(node => [node.src.slice(0, 5), node.naturalWidth]),
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
})"></iframe>"""


def in_a_browser(report, here):
    """The page alone in an empty folder, so that it can lean on no other file."""
    (alone := here / "alone").mkdir()
    shutil.copy(report, alone)
    (alone / "probe.html").write_text(PROBE % "report.html")
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--allow-file-access-from-files"]
    flags += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    flags += ["--disable-quic", f"--user-data-dir={here / 'profile'}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # it does not start as root otherwise
    words = [BROWSER, *flags, "--dump-dom", (alone / "probe.html").as_uri()]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120, check=True)
    return json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout, re.S)[1]))


class Page(HTMLParser):
    """Its tags, counted; and the text of its title and each section. A tab starts each cell."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.sections, self.section = Counter(), defaultdict(str), None
        self.feed(text := path.read_text(encoding="utf-8"))
        self.command = shlex.split(html.unescape(re.search("<pre>(.*?)</pre>", text)[1]))[3:]
        assert "script" not in self.tags

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        if tag in ("title", "section"):
            self.section = dict(attributes).get("id", tag)
        if tag == "td":
            self.handle_data("\t")
        assert dict(attributes).get("src", "data:").startswith("data:")

    def handle_endtag(self, tag):
        if tag in ("title", "section"):
            self.section = None

    def handle_data(self, data):
        if self.section:
            self.sections[self.section] += data


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """The folder of a problem with awkward names. Its run is in "o"."""
    with chdir(here := tmp_path_factory.mktemp("private")):
        command("examples", "c-core-table", ".")
        name, text = json.dumps(NASTY, ensure_ascii=False), (here / "c-core-table.toml").read_text()
        text += f'\n[quantity.{name}]\nmean = "By"\nregion = "core"\n# {NASTY}\n'
        text += f"[line.{name}]\nfrom = [0.02, 0]\nto = [0.04, 0]\n"
        text += "[coil.search]\nturns = { coil_in = 1 }"
        (here / "-<i>a b.toml").write_text(text.replace("[parameters]", "[parameters]\nidle = 1"))
        mesh = here / "c_core.msh"
        mesh.write_text(mesh.read_text().replace('"air"', f'"{NASTY}"'))
        words = "--set", "current=2e5", "--set", "idle=2", "--probe", "p=0.01,0", "--degree", 1
        words += (
            "--goal-rtol",
            1e-5,
            "--max-levels",
            2,
            "--accept",
            "unused_parameter,extrapolation",
        )
        command("run", here / "-<i>a b.toml", *words, "--output", here / "o", status=3)
    return here


def test_names_stay_text(awkward):
    page, stored = Page(awkward / "o/report.html"), summary(awkward / "o")
    sections = page.sections
    assert [name for name in sections if name != "warnings"] == [
        *("title", "answers", "accepted", "pictures", "problem", "repeat")
    ]
    assert sections["title"] == "-<i>a b.toml" and "i" not in page.tags and page.tags["img"] == 7
    assert f"{NASTY}\t{amount(stored['quantities'][NASTY])}\tguaranteed" in sections["answers"]
    assert "The tolerance is not met" in sections["answers"]
    assert "the mesh's own shape" in sections["answers"]
    assert all(warning in sections["warnings"] for warning in stored["warnings"])
    assert stored["accepted"]["unused_parameter"][0] in sections["accepted"]
    for fact in (NASTY, "+200000 A in all", "a table of", "0.2 m x 0.2 m", "outer\tu = 0"):
        assert fact in sections["problem"]


def test_its_command_repeats_the_run(awkward):
    words = Page(awkward / "o/report.html").command
    done = cli(*words, "--no-plots", "--output", "again", status=3, cwd=awkward)
    assert "the mesh's own shape" in done.stdout
    for key in ("settings", "quantities", "probes", "accepted"):
        assert summary(awkward / "again")[key] == summary(awkward / "o")[key]


def test_no_file_names_a_folder(awkward):
    files = awkward.glob("o/*")
    assert not [file.name for file in files if awkward.name.encode() in file.read_bytes()]


@pytest.mark.skipif(not BROWSER, reason="no Chromium")
def test_a_browser_shows_it_by_itself(awkward, here):
    page = in_a_browser(awkward / "o/report.html", here)
    assert not page["hit"] and page["overflow"] == 0 and len(page["images"]) == 7
    assert all(source == "data:" and width > 500 for source, width in page["images"])


def test_the_folders_that_an_earlier_release_stored_are_left_out(here):
    (here / "p.toml").write_text(toml("l-shape"))
    command("run", "p.toml", "--max-levels", 1, *BARE, "--output", "o")
    problem = json.loads((here / "o/problem.json").read_text())
    problem |= {"name": "/my secret/p.toml", "command": "python -m solver run '/my secret/p.toml'"}
    (here / "o/problem.json").write_text(json.dumps(problem))
    command("plot", "o")
    page = Page(here / "o/report.html")
    assert (page.sections["title"], page.command) == ("p.toml", ["run", "p.toml"])


def test_a_study_with_a_failed_run(here):
    text = toml("l-shape", 'mu = 1\nsource = "load"') + '[quantity.level]\nmean = "u"\n'
    (here / "p.toml").write_text(f"{text}[parameters]\nload = 1")
    command(
        "study", "p.toml", "--set", "load=1,2,1/0", "--max-levels", 1, "--output", "s", status=1
    )
    page = Page(here / "s/report.html")
    for run in ("load=1", "load=2"):
        assert amount(summary(f"s/{run}")["quantities"]["level"]) in page.sections["answers"]
    assert "Failed." in page.sections["answers"] and page.tags["img"] >= 4
    command(*page.command, "--no-plots", "--output", "again", status=1)
    assert column("again/load=2", "energy") == column("s/load=2", "energy")
    assert "img" not in Page(here / "again/report.html").tags
