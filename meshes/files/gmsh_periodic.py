"""The pairs of nodes in a Gmsh file's $Periodic section."""

import re

import numpy as np

from meshes.files.gmsh_sections import Section
from meshes.files.raw import damaged, integers
from meshes.files.text import numbers


def read_ties(section: Section, modern: bool) -> np.ndarray:
    """Rows of two node numbers: a copy and its original."""
    links = _links_41(section) if modern else _links_22(section.text())
    return np.concatenate([np.zeros(0, np.int64), *links]).reshape(-1, 2)


def _links_41(section: Section) -> list[np.ndarray]:
    links = []
    for _ in range(section.size()):
        section.ints(3)
        section.floats(section.size())
        links.append(section.sizes(2 * section.size()))
    return links


def _links_22(text: bytes) -> list[np.ndarray]:
    """This section is text even in a binary file."""
    stream = integers(numbers(re.sub(rb"Affine.*", b"", text), "$Periodic"))
    links, at = [], 1
    for _ in range(stream[0]):
        start = at + 4
        if start > len(stream) or not start <= (at := start + 2 * stream[start - 1]) <= len(stream):
            raise damaged("$Periodic holds less than it announces")
        links.append(stream[start:at])
    return links
