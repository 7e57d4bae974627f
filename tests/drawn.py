"""Drawings for tests."""

from meshes.drawings.reading import read_drawing
from meshes.slips import Slip

OCC = 'SetFactory("OpenCASCADE");\n'
SQUARE = OCC + "Rectangle(1) = {0, 0, 0, 1, 1};\n"
FRAGMENTS = "BooleanFragments{ Surface{:}; Delete; }{}\n"


def drawn(folder, text, **options):
    path = folder / "d.geo"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return read_drawing(path, **options).mesh


def slips(mesh):
    return [remark.name for remark in mesh.warnings if isinstance(remark, Slip)]
