"""The manual's pages, and the examples in them."""

import re
import shlex

from launching import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def page(name):
    return (ROOT / ("" if name == "README.md" else "docs") / name).read_text(encoding="utf-8")


def examples_in(text):
    """Each block as what a comment before it says to do, with which file, its language and text."""
    return re.findall(r"(?:<!-- ([\w ]+): (\S+) -->\n)?```(\w+)\n(.*?)```", text, flags=re.S)


def blocks(text, language):
    return [block for *_, marked, block in examples_in(text) if marked == language]


def commands(text):
    """Each in the shell blocks, as its ranks and the words after the program's name."""
    return [found for block in blocks(text, "sh") for found in commands_of(block)]


def commands_of(block):
    program = r"(?:python -m solver|picard-afem|scripts/run)(?: -n (\d+))?"
    found = re.findall(rf"^\s*(?:mpirun -n (\d+) |srun )?{program}(.*)", block, flags=re.M)
    return [(int(a or b or 1), shlex.split(rest, comments=True)) for a, b, rest in found]
