"""report.html, as a real browser shows it."""

import html
import json
import os
import re
import shlex
import shutil
import subprocess

import pytest
from in_process import command
from launching import column, summary

from solver.output.digits import amount

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
NASTY = "</td><script>top.hit=1</script><img src=x onerror=top.hit=1> $a^$ &amp; 磁"
PROBE = """<iframe src="%s" width="700" height="900" onload="
const page = this.contentDocument, all = query => [...page.querySelectorAll(query)];
document.body.textContent = JSON.stringify({
  title: page.title, hit: top.hit || 0, text: page.body.innerText,
  tags: [...new Set(all('body *').map(node => node.localName))],
  sections: Object.fromEntries(all('section').map(node => [node.id, node.innerText])),
  images: all('img').map(node => [node.src.slice(0, 5), node.naturalWidth]),
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  command: page.querySelector('#repeat pre').innerText,
})"></iframe>"""


def shown(report, here):
    """The page alone in an empty folder, so that it can lean on no other file."""
    if not BROWSER:
        pytest.skip("no Chromium")
    (alone := here / "alone").mkdir()
    shutil.copy(report, alone)
    (alone / "probe.html").write_text(PROBE % "report.html")
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--allow-file-access-from-files"]
    flags += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    flags += ["--disable-quic", f"--user-data-dir={here / 'profile'}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # it does not start as root otherwise
    words = [BROWSER, *flags, "--dump-dom", (alone / "probe.html").as_uri()]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120, check=True)
    page = json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout, re.S)[1]))
    assert not page["hit"] and "script" not in page["tags"] and page["overflow"] == 0
    assert all(source == "data:" and width > 500 for source, width in page["images"])
    return page


def test_a_run_with_awkward_names(here):
    command("examples", "c-core-table", ".")
    name, text = json.dumps(NASTY, ensure_ascii=False), (here / "c-core-table.toml").read_text()
    text += f'\n[quantity.{name}]\nmean = "By"\nregion = "core"\n# {NASTY}\n'
    text += (
        f"[line.{name}]\nfrom = [0.02, 0]\nto = [0.04, 0]\n[coil.search]\nturns = {{ coil_in = 1 }}"
    )
    (here / "<i>a b.toml").write_text(text.replace("[parameters]", "[parameters]\nidle = 1"))
    mesh = here / "c_core.msh"
    mesh.write_text(mesh.read_text().replace('"air"', f'"{NASTY}"'))
    words = (
        "--set",
        "current=2e5",
        "--set",
        "idle=2",
        "--degree",
        2,
        "--goal-rtol",
        1e-9,
        "--max-levels",
        2,
    )
    command("run", "<i>a b.toml", *words, "--probe", "p=0.01,0", "--output", "o", status=3)
    page, found = shown(here / "o/report.html", here), summary("o")
    sections = page["sections"]
    assert list(sections) == ["answers", "warnings", "pictures", "problem", "repeat"]
    assert page["title"] == "<i>a b.toml" and "i" not in page["tags"] and len(page["images"]) == 7
    assert f"{NASTY}\t{amount(found['quantities'][NASTY])}\tguaranteed" in sections["answers"]
    assert "The tolerance is not met" in sections["answers"]
    assert all(warning in sections["warnings"] for warning in found["warnings"])
    for fact in (NASTY, "+200000 A in all", "a table of", "0.2 m x 0.2 m", "outer\tu = 0"):
        assert fact in sections["problem"]
    command(*shlex.split(page["command"])[3:], "--no-plots", "--output", "again", status=3)
    assert summary("again")["settings"] == found["settings"]
    assert summary("again")["quantities"] == found["quantities"]
    assert summary("again")["probes"] == found["probes"]


def test_a_study_with_a_failed_run(here):
    words = "--set", "inner=0.01,0.015,1/0", "--degree", 2, "--max-levels", 1
    command("study", "ring", *words, "--output", "s", status=1)
    page = shown(here / "s/report.html", here)
    for run in ("inner=0.01", "inner=0.015"):
        assert amount(summary(f"s/{run}")["quantities"]["wire"]) in page["sections"]["answers"]
    assert "Failed." in page["sections"]["answers"] and len(page["images"]) >= 4
    command(*shlex.split(page["command"])[3:], "--no-plots", "--output", "again", status=1)
    assert column("again/inner=0.015", "energy") == column("s/inner=0.015", "energy")
    assert "<img" not in (here / "again/report.html").read_text()
