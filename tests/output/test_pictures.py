"""The pictures show the domain, the field and the curves of the run that they belong to."""

import numpy as np
import pytest
import pyvista as pv
from in_process import command
from launching import column, rows, summary
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.text import Text
from PIL import Image
from scipy import ndimage

import solver

CURVES = ["#0072B2", "#D55E00", "#009E73"]  # the colours of the first, second and third curve


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The folder that a command writes. Each command runs once."""
    folders = {}

    def results(words):
        if words not in folders:
            folder = tmp_path_factory.mktemp("pictures")
            command(*words.split(), "--output", folder, "--quiet")
            folders[words] = folder
        return folders[words]

    return results


L_SHAPE = "run l-shape --max-levels 8"
MAGNET = "run c-core --max-levels 3"
FICHERA = "run fichera --max-levels 5"
STUDY = "study c-core --set current=500,5000,20000 --max-levels 2 --fields none"


def pixels(path):
    with Image.open(path) as image:
        return np.asarray(image.convert("RGB")).astype(int)


def extent(mask):
    """The rows and the columns that the mask spans."""
    assert mask.any(), "nothing is drawn"
    return ndimage.find_objects(mask.astype(int))[0]


def largest_part(mask):
    labels, count = ndimage.label(mask)
    assert count, "nothing is drawn"
    return labels == 1 + np.bincount(labels.ravel())[1:].argmax()


# Meshes and fields


class Drawing:
    """A picture's file, with the axes of the same picture from Python to find places in it."""

    def __init__(self, folder, name, file):
        self.figure = solver.read(folder).plot(name)
        self.figure.set_dpi(150)
        self.image, self.axes = (
            pixels(folder / file),
            self.figure.axes[-1 if name == "regions" else 0],
        )
        assert self.image.shape[1::-1] == pytest.approx(self.figure.bbox.size, abs=1)
        self.words = [text.get_text() for text in self.figure.findobj(Text) if text.get_text()]

    def window(self, x, y, reach, axes=None):
        """The pixels within reach of a point."""
        col, row = (axes or self.axes).transData.transform((x, y))
        row, col = int(len(self.image) - row), int(col)
        return self.image[row - reach : row + reach + 1, col - reach : col + reach + 1]

    def colour(self, x, y, reach=5, axes=None):
        """The median ignores thin lines."""
        return np.median(self.window(x, y, reach, axes), axis=(0, 1))

    def value(self, x, y):
        """What a reader finds, who looks for the colour at a point on the colour bar."""
        (bar,) = self.axes.child_axes
        values = np.linspace(*bar.get_ylim(), 300)[1:-1]
        scale = np.array([self.colour(0.5, value, 0, bar) for value in values])
        distances = abs(scale - self.colour(x, y)).max(axis=1)
        assert distances.min() < 8, "the colour is not on the bar"
        assert all(
            bar.get_ylim()[0] - 1e-9 <= t <= bar.get_ylim()[1] + 1e-9 for t in bar.get_yticks()
        )
        return values[distances == distances.min()].mean()


class View:
    """The largest thing in a picture in 3D, cropped. That leaves out the titles and the bar."""

    def __init__(self, path):
        image = pixels(path)
        solid = ndimage.binary_opening(image.min(axis=2) < 250, iterations=3)
        mask = ndimage.binary_fill_holes(largest_part(solid))
        assert mask.mean() > 0.15, "the domain fills too little of the picture"
        box = extent(mask)
        self.image, self.mask = image[box], mask[box]
        self.beside = image[:, box[1].stop :]
        assert (image[:, -5:] == 255).all() and (image[-5:] == 255).all(), "something is cut off"

    def window(self, x, y, radius):
        """The pixels round a point. x and y run from -1 to 1 across the drawing."""
        height, width = self.mask.shape
        row, col = int((1 - y) * height / 2), int((1 + x) * width / 2)
        reach = int(radius * width / 2)
        return np.s_[max(row - reach, 0) : row + reach + 1, max(col - reach, 0) : col + reach + 1]

    def colour(self, x, y, radius=0.02):
        return np.median(self.image[self.window(x, y, radius)], axis=(0, 1))

    def has_colour_bar(self, colour_map):
        return all(like(self.beside, colour).sum() > 200 for colour in palette(colour_map)[8::60])


def palette(colour_map):
    return 255 * colormaps[colour_map](np.arange(256))[:, :3]


def like(image, colour, tolerance=12):
    return np.abs(image - colour).max(axis=-1) < tolerance


def is_red(image):
    return (image[..., 0] > 200) & (image[..., 1:].max(axis=-1) < 80)


def test_the_mesh_has_its_cells_and_a_red_dirichlet_boundary(results):
    drawing = Drawing(results(L_SHAPE), "mesh", "mesh.png")
    assert (drawing.window(0.5, -0.5, 150) == 255).all()  # the missing quadrant
    inside = like(drawing.image, drawing.colour(-0.5, 0.5, 100), 4)
    sizes = np.bincount(ndimage.label(inside)[0].ravel())[1:]
    assert (sizes > 15).sum() == summary(results(L_SHAPE))["cells"]
    for x, y in [(-1, 0.3), (0.3, 1), (1, 0.4), (0.4, 0), (0, -0.4), (-0.4, -1)]:
        assert is_red(drawing.window(x, y, 2)).any(), (x, y)
    assert not is_red(drawing.window(-0.5, 0.5, 180)).any()


def test_the_colours_follow_the_solution(results):
    folder = results(L_SHAPE)
    drawing, field = Drawing(folder, "u", "solution.png"), last_field(folder)
    points = [(-0.3, 0.3, 0), (0.5, 0.5, 0), (-0.5, -0.7, 0), (-0.9, 0.9, 0), (0.9, 0.2, 0)]
    expected = pv.PolyData(np.array(points)).sample(field)["u"]
    shown = [drawing.value(x, y) for x, y, _ in points]
    assert shown == pytest.approx(expected, abs=0.04 * field["u"].max())
    assert 0.01 < (drawing.window(-0.5, 0.5, 180).min(axis=2) > 170).mean() < 0.2  # the contours


def last_field(folder):
    reader = pv.get_reader(folder / "solution.xdmf")
    reader.set_active_time_value(reader.time_values[-1])
    return reader.read()


def test_each_region_of_the_magnet_has_its_own_colour(results):
    drawing = Drawing(results(MAGNET), "mesh", "mesh.png")
    places = [(0, 0), (0, 0.03), (-0.013, 0.004), (-0.047, 0.004)]
    air, core, *_ = colours = [drawing.colour(x, y, 12) for x, y in places]
    assert [[like(a, b) for a in colours] for b in colours] == np.eye(4, dtype=bool).tolist()
    assert like(drawing.colour(0.047, 0.047, 12), air) and like(
        drawing.colour(-0.03, -0.03, 12), core
    )


def test_b_is_shown_on_the_device_with_its_flux_lines(results):
    drawing = Drawing(results(MAGNET), "B", "solution.png")
    assert 0.04 < drawing.axes.get_xlim()[1] < 0.06  # the air reaches to 0.1
    assert {"x in m", "|B| in T"} <= set(drawing.words)
    points = [(0.047, 0.047), (0, 0), (-0.03, 0), (0, 0.03), (0.03, 0.015), (0.035, -0.035)]
    sizes = np.linalg.norm(solver.read(results(MAGNET)).evaluate(points, "B"), axis=1)
    assert [drawing.value(x, y) for x, y in points] == pytest.approx(sizes, abs=0.12)
    assert 0.03 < (drawing.window(0, 0.03, 50)[..., 0] < 130).mean() < 0.4
    assert (drawing.window(0.047, 0.047, 20)[..., 0] > 200).all()


def test_a_sector_shows_its_unit_its_magnets_its_currents_and_its_sides(results):
    drawing = Drawing(
        results("run motor --max-levels 1 --degree 1 --no-proof"), "regions", "regions.png"
    )
    said = "\n".join(drawing.words)
    for words in ("x in mm", "sector of 90°", "⊙ slot_a", "⊗ slot_b", "+600 A", "remanence 1.2 T"):
        assert words in said
    assert "end: antiperiodic with start" in said and is_red(drawing.window(30, 40, 2)).any()
    (arrows,) = drawing.axes.collections
    radii = np.hypot(arrows.X, arrows.Y)
    assert len(radii) > 2 and (abs(radii - 22) < 2).all()
    assert pytest.approx(radii) == arrows.U * arrows.X + arrows.V * arrows.Y  # outwards


def test_a_half_section_says_so_and_has_its_current_the_right_way(results):
    drawing = Drawing(
        results("run plunger --max-levels 1 --degree 1 --no-proof"), "regions", "regions.png"
    )
    assert {"⊗ coil", "radius x in mm", "axis: u = 0"} <= set(drawing.words)
    assert any("Half section" in words for words in drawing.words)


@pytest.mark.parametrize("suffix", ["png", "svg"])
def test_inspect_draws_a_drawings_groups_with_their_curves(here, suffix):
    command("examples", "ring", ".")
    command("inspect", "ring.geo", "--picture", f"groups.{suffix}")
    command("inspect", "ring.geo", "--picture", "groups.txt", status=2)
    if suffix == "svg":
        assert all(name in (here / "groups.svg").read_text() for name in ("wire", "steel", "rim"))
        return
    rim = ndimage.binary_fill_holes(largest_part(is_red(pixels("groups.png"))))
    assert rim[extent(rim)].mean() == pytest.approx(np.pi / 4, rel=4e-3)


def test_the_mesh_in_3d_shows_shaded_faces_and_the_missing_octant(results):
    drawing = View(results(FICHERA) / "mesh.png")
    red, green, _ = drawing.image[drawing.mask].T
    assert (red > 1.4 * green).mean() > 0.95  # all faces are Dirichlet faces
    assert 0.6 < drawing.mask.mean() < 0.9
    assert 0.003 < (red < 130).mean() < 0.1  # the edges
    # Faces that look up are the brightest. The notch's floor is one, apart from the cube's top.
    top, floor, wall = (drawing.colour(*at) for at in [(0, 0.8), (0.15, -0.15), (-0.6, -0.3)])
    assert like(top, floor, 20) and top[0] > wall[0] + 30
    assert drawing.colour(0.25, 0.35)[0] < top[0] - 30


def test_a_region_inside_others_shows_in_3d(here):
    (here / "d.geo").write_text("""SetFactory("OpenCASCADE");
    Box(1) = {-1, -1, -1, 2, 2, 2}; Box(2) = {-2, -2, -2, 4, 4, 4}; Box(3) = {-3, -3, -3, 6, 6, 6};
    BooleanFragments{ Volume{:}; Delete; }{} MeshSize{ PointsOf{ Volume{:}; } } = 3;
    Physical Volume("core") = {1}; Physical Volume("shell") = {2}; Physical Volume("air") = {3};
    Physical Surface("outer") = CombinedBoundary{ Volume{:}; };""")
    command("inspect", "d.geo", "--picture", "d.png")
    view = View("d.png")
    core, shell, rim = (view.colour(x, -0.1) for x in (-0.1, -0.5, -0.8))
    assert core.sum() + 60 < shell.sum() < rim.sum() - 30 and rim.min() > 200
    assert core[2] / core[0] > shell[2] / shell[0] + 0.05  # blue, seen through orange


def test_the_name_of_a_line_covers_no_regions_name(here):
    command("examples", "ring", ".")
    problem = (here / "ring.toml").read_text()
    for start in (-0.003, 0.012):  # where the wire's name and the steel's may stand
        line = f"[line.across]\nfrom = [{start}, 0]\nto = [{start + 0.024}, 0]\n"
        (here / "ring.toml").write_text(f"{problem}\n{line}")
        figure = solver.solve(solver.load("ring.toml"), max_levels=1, degree=1, proof=False).plot(
            "regions"
        )
        figure.draw_without_rendering()
        boxes = {t.get_text(): t.get_window_extent() for t in figure.axes[-1].texts if t.get_text()}
        own = boxes.pop("across")
        assert len(boxes) >= 3 and not any(own.overlaps(box) for box in boxes.values())


def test_the_solution_in_3d_is_cut_open(results):
    drawing = View(results(FICHERA) / "solution.png")
    assert drawing.has_colour_bar("viridis")
    assert not drawing.mask[drawing.window(0.85, 0.6, 0.1)].any()  # the missing octant
    # Shading changes the brightness, so compare hues: viridis runs from purple to yellow.
    red, green, blue = drawing.image[drawing.mask].T
    purple, teal = (green < red) & (red < blue), (red < green) & (red < blue)
    yellow = (red > 2 * blue) & (green > 2 * blue)
    assert purple.mean() > 0.25 and teal.mean() > 0.15 and yellow.mean() > 0.01
    rim = drawing.mask & ~ndimage.binary_erosion(drawing.mask, iterations=6)
    assert (teal | yellow)[rim[drawing.mask]].mean() < 0.02  # u = 0 on the boundary


# Charts


def panels(path):
    """The inside of each pair of axes, from left to right."""
    image = pixels(path)
    boxes = ndimage.find_objects(ndimage.label(image.max(axis=2) < 100)[0])
    frames = [box for box in boxes if min(image[box].shape[:2]) > image.shape[0] / 2]
    return [image[box] for box in sorted(frames, key=lambda box: box[1].start)]


def assert_curves(panel, curves):
    """Each curve passes through its points. `curves` maps a colour to x and y, as the axes scale.

    The axes' ranges are not known, so they are fitted to the markers at the ends of the curves.
    Runs may start at the same point, where only the marker of the last one shows.
    """
    masks, data, found = {}, [], []
    for colour, (x, y) in curves.items():
        mask = like(panel, 255 * np.array(to_rgb(colour)), 60)
        masks[colour] = ndimage.binary_dilation(mask, iterations=3)
        parts = ndimage.label(masks[colour])[0]
        sizes = np.bincount(parts.ravel())[1:]
        # The sample in the legend is small.
        long = mask & np.isin(parts, 1 + np.flatnonzero(sizes > 800))
        thick = ndimage.binary_erosion(long, iterations=2)
        row, col = np.nonzero(thick)
        assert len(row), f"the curve in {colour} is missing"
        is_on_top = len(masks) == len(curves)
        for index, end in [(-1, col.max()), *[(0, col.min())] * is_on_top]:
            marker = abs(col - end) < 6
            data.append((x[index], y[index]))
            found.append((col[marker].mean(), row[marker].mean()))
    (xs, ys), (cols, rows_) = np.transpose(data), np.transpose(found)
    to_col, to_row = np.polyfit(xs, cols, 1), np.polyfit(ys, rows_, 1)
    assert to_col[0] > 0 > to_row[0]
    for colour, (x, y) in curves.items():
        at = np.rint([np.polyval(to_row, y), np.polyval(to_col, x)]).astype(int)
        assert np.any([mask[*at] for mask in masks.values()], axis=0).all(), colour
        del masks[colour]  # only later curves can cover a marker


def logs(folder, key):
    return np.log(column(folder, key))


@pytest.mark.parametrize("run", [L_SHAPE, MAGNET, FICHERA], ids=["2D", "magnet", "3D"])
def test_the_convergence_plot_shows_the_table_of_levels(results, run):
    folder = results(run)
    errors, steps = panels(folder / "convergence.png")
    cells = logs(folder, "cells")
    curves = {CURVES[0]: "estimator", CURVES[2]: "residual"}
    assert_curves(errors, {colour: (cells, logs(folder, key)) for colour, key in curves.items()})
    assert_curves(steps, {CURVES[0]: (cells, column(folder, "steps"))})


def test_a_study_shows_a_curve_for_each_run(results):
    folder = results(STUDY)
    runs = {
        c: folder / row["run"] for c, row in zip(CURVES, rows(folder, "study.csv"), strict=True)
    }
    by_cells, by_work, steps = panels(folder / "convergence.png")
    for panel, key in ((by_cells, "cells"), (by_work, "work")):
        assert_curves(panel, {c: (logs(r, key), logs(r, "estimator")) for c, r in runs.items()})
    assert_curves(steps, {c: (logs(r, "cells"), column(r, "steps")) for c, r in runs.items()})


def test_a_sweep_shows_the_results_against_the_parameter(results):
    folder = results(STUDY)
    current = column(folder, "current", "study.csv")
    for panel, key in zip(
        panels(folder / "sweep.png"), ("gap.|B|", "source_integral"), strict=True
    ):
        assert_curves(panel, {CURVES[0]: (current, column(folder, key, "study.csv"))})
