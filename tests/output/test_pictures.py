"""The pictures show the domain, the field and the curves of the run that they belong to."""

import numpy as np
import pytest
import pyvista as pv
from in_process import command
from launching import column, rows, summary
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from PIL import Image
from scipy import ndimage

CURVES = ["#0072B2", "#D55E00", "#009E73"]  # the colours of the first, second and third curve


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The folder that a command writes. Each command runs once."""
    folders = {}

    def results(words):
        if words not in folders:
            folder = tmp_path_factory.mktemp("pictures")
            command(*words.split(), "--output", folder, "--quiet", "--no-checkpoint")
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
    """The largest thing in a picture, cropped. That leaves out the title and the colour bar."""

    def __init__(self, path):
        image = pixels(path)
        mask = ndimage.binary_fill_holes(largest_part(image.min(axis=2) < 250))
        assert mask.mean() > 0.25, "the domain fills too little of the picture"
        box = extent(mask)
        self.image, self.mask = image[box], mask[box]
        self.beside = image[:, box[1].stop :]

    def window(self, x, y, radius):
        """The pixels round a point. x and y run from -1 to 1 across the drawing."""
        height, width = self.mask.shape
        row, col = int((1 - y) * height / 2), int((1 + x) * width / 2)
        reach = int(radius * width / 2)
        return np.s_[max(row - reach, 0) : row + reach + 1, max(col - reach, 0) : col + reach + 1]

    def colour(self, x, y, radius=0.02):
        """The median ignores thin lines."""
        return np.median(self.image[self.window(x, y, radius)], axis=(0, 1))

    def value(self, x, y, colour_map):
        """Where the colour at a point lies on the colour map, from 0 to 1."""
        distances = np.abs(palette(colour_map) - self.colour(x, y, 0.01)).max(axis=1)
        assert distances.min() < 20, "the colour is not on the map"
        return distances.argmin() / 255

    def has_colour_bar(self, colour_map):
        return all(like(self.beside, colour).sum() > 200 for colour in palette(colour_map)[8::60])


def palette(colour_map):
    return 255 * colormaps[colour_map](np.arange(256))[:, :3]


def like(image, colour, tolerance=12):
    return np.abs(image - colour).max(axis=-1) < tolerance


def is_red(image):
    return (image[..., 0] > 200) & (image[..., 1:].max(axis=-1) < 80)


@pytest.mark.parametrize("name", ["mesh.png", "solution.png"])
def test_the_l_shape_lacks_its_lower_right_quadrant(results, name):
    drawing = Drawing(results(L_SHAPE) / name)
    height, width = drawing.mask.shape
    assert width == pytest.approx(height, rel=0.01)
    filled = [
        drawing.mask[drawing.window(x, y, 0.47)].mean() for y in (0.5, -0.5) for x in (-0.5, 0.5)
    ]
    assert filled == pytest.approx([1, 1, 1, 0], abs=0.01)


def test_the_mesh_has_its_cells_and_a_red_dirichlet_boundary(results):
    drawing = Drawing(results(L_SHAPE) / "mesh.png")
    inside = drawing.mask & like(drawing.image, drawing.colour(-0.5, 0.5, 0.4), 4)
    sizes = np.bincount(ndimage.label(inside)[0].ravel())[1:]
    assert (sizes > 30).sum() == summary(results(L_SHAPE))["cells"]
    for x, y in [(-1, 0.3), (0.3, 1), (1, 0.4), (0.4, 0), (0, -0.4), (-0.4, -1)]:
        assert is_red(drawing.image[drawing.window(x, y, 0.02)]).any(), (x, y)
    assert not is_red(drawing.image[drawing.window(-0.5, 0.5, 0.45)]).any()


def test_the_colours_follow_the_solution(results):
    folder = results(L_SHAPE)
    drawing, field = Drawing(folder / "solution.png"), last_field(folder)
    points = [(-0.3, 0.3, 0), (0.5, 0.5, 0), (-0.5, -0.7, 0), (-0.9, 0.9, 0), (0.9, 0.2, 0)]
    expected = pv.PolyData(np.array(points)).sample(field)["u"] / field["u"].max()
    shown = [drawing.value(x, y, "viridis") for x, y, _ in points]
    assert shown == pytest.approx(expected, abs=0.04) and np.ptp(shown) > 0.8
    assert drawing.has_colour_bar("viridis")
    contours = drawing.mask & (drawing.image.min(axis=2) > 170)
    assert 0.01 < contours.mean() < 0.2


def last_field(folder):
    reader = pv.get_reader(folder / "solution.xdmf")
    reader.set_active_time_value(reader.time_values[-1])
    return reader.read()


def test_each_region_of_the_magnet_has_its_own_colour(results):
    drawing = Drawing(results(MAGNET) / "mesh.png")
    air, core = drawing.colour(0.7, 0.7), drawing.colour(0, 0.3)
    colours = [air, core, drawing.colour(-0.13, 0.04), drawing.colour(-0.47, 0.04)]
    assert [[like(a, b) for a in colours] for b in colours] == np.eye(4, dtype=bool).tolist()
    assert like(drawing.colour(0.05, 0), air) and like(drawing.colour(-0.3, -0.3), core)
    regions = summary(results(MAGNET))["regions"]
    share = regions["core"]["measure"] / sum(region["measure"] for region in regions.values())
    assert like(drawing.image, core).mean() == pytest.approx(share, rel=0.2)  # lines cover some


def test_the_flux_runs_through_the_iron(results):
    drawing = Drawing(results(MAGNET) / "solution.png")
    assert drawing.mask.mean() > 0.99 and drawing.has_colour_bar("YlOrRd")
    for x, y in [(0.8, 0.8), (-0.7, 0), (0, -0.7), (-0.02, 0.05)]:
        assert drawing.value(x, y, "YlOrRd") < 0.1
    for x, y in [(-0.3, 0), (0, 0.3), (0, -0.3), (0.3, 0.15)]:
        iron = drawing.image[drawing.window(x, y, 0.05)]
        strong = np.any([like(iron, colour) for colour in palette("YlOrRd")[160::4]], axis=0)
        flux_lines = iron.max(axis=2) < 100
        assert strong.mean() > 0.4 and 0.03 < flux_lines.mean() < 0.5, (x, y)


def test_the_mesh_in_3d_shows_shaded_faces_and_the_missing_octant(results):
    drawing = Drawing(results(FICHERA) / "mesh.png")
    red, green, _ = drawing.image[drawing.mask].T
    assert (red > 1.4 * green).mean() > 0.95  # all faces are Dirichlet faces
    assert 0.6 < drawing.mask.mean() < 0.9
    assert 0.003 < (red < 130).mean() < 0.1  # the edges
    # Faces that look up are the brightest. The notch's floor is one, apart from the cube's top.
    top, floor, wall = (drawing.colour(*at) for at in [(0, 0.8), (0.15, -0.15), (-0.6, -0.3)])
    assert like(top, floor, 20) and top[0] > wall[0] + 30
    assert drawing.colour(0.25, 0.35)[0] < top[0] - 30


def test_the_solution_in_3d_is_cut_open(results):
    drawing = Drawing(results(FICHERA) / "solution.png")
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
