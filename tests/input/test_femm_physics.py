"""FEMM's models against closed forms."""

import femm_models as models
import numpy as np
import pytest
from answers import assert_inside, exactly
from femm_models import MU0, TRIALS, Fem, from_text
from launching import cli, summary
from scipy.integrate import dblquad
from scipy.optimize import brentq

import solver
from solver.input.femm.draft import Draft
from solver.input.femm.faces import area
from solver.input.femm.reading import parse

COMPASS = -np.pi * 1e-5 * 0.5 / MU0 * np.sin(np.radians(40))  # its torque, unturned

ROUND = {"ProblemType": "axisymmetric"}


def field(result, probe=0):
    return result["probes"][str(probe)]["B"]


@pytest.mark.parametrize(("unit", "metres"), [("inches", 0.0254), ("microns", 1e-6)])
def test_arcs_a_hole_a_default_label_and_a_wire(unit, metres):
    result = models.tube(LengthUnits=unit, Depth=4).solve(degree=4, max_levels=1)
    assert_inside(result["quantities"], exactly(wire=2 * 4 * metres * models.TUBE))
    assert result["geometry"]["extent"] == pytest.approx([10 * metres] * 2)
    assert not result["warnings"]


@pytest.mark.parametrize(
    ("kind", "inner", "outer"), [(None, 25, 0), (5, 30, -20), (5, 200, 0), (5, -180.9, 0)]
)
def test_the_torque_of_an_air_gap_is_the_whole_machines(kind, inner, outer):
    result = models.compass(kind).solve(
        parameters={"inner_angle": inner, "outer_angle": outer}, degree=4, max_levels=1
    )
    torque = -np.pi * 1e-5 * 0.5 / MU0 * np.sin(np.radians(40 + inner - outer))
    assert_inside(result["quantities"], exactly(gap_torque=torque))
    entry = result["quantities"]["gap_torque"]
    assert entry["whole"] and np.ptp(entry["interval"]) < 0.1 and not result["warnings"]


def test_a_small_angle_is_not_rounded():
    problem = solver.load(TRIALS / "intervals/gap-small-angle.fem")
    quantities = solver.solve(problem, degree=4, goal_rtol=1e-6).summary["quantities"]
    assert_inside(quantities, {"gap_torque": (-6.175201975e-4, 1e-13)})


@pytest.mark.parametrize(("kind", "angle"), [(5, -1e-6), (None, 3e-4)])
def test_a_slight_turn_pairs_the_gap_by_that_angle(kind, angle):
    pairings = models.compass(kind).load(inner_angle=angle)._loaded.model.pairings
    assert pairings[-1].angle == pytest.approx(abs(angle), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "x", "b"),
    [("tube-c", 0, [0.0062675, 0]), ("strands", 0.005, [0, 4e-3])],
)
def test_labels_in_thin_rings_and_circles_that_touch(name, x, b):
    problem = solver.load(TRIALS / f"reports/{name}.fem")
    result = solver.solve(problem, degree=4, max_levels=1, bound=False, proof=False)
    assert result.evaluate([[x, 0]], "B")[0] == pytest.approx(b, abs=2e-3 * max(b))


@pytest.mark.parametrize("name", ["tube-a", "tube-b"])
@np.errstate(all="ignore")
def test_a_thin_tube_takes_its_label_and_the_bore_is_air(name):
    draft = Draft(parse((TRIALS / f"reports/{name}.fem").read_text()))
    draft.faces.label(draft.model, [])
    areas = {"Air": 0, "Copper": 0, "Steel": 0}
    for face in draft.faces.all:
        areas[face.label.material.name] += area(draft.sketch, face.halves) / np.pi
    assert areas == pytest.approx({"Air": 80**2 - 23.96, "Copper": 4, "Steel": 50**2 - 49.8**2})


def test_a_periodic_gap_with_direction_formulas_matches_the_whole():
    whole, half = (
        models.compass(kind, "10 - theta", 0, "deg(3*atan2(z, r))").solve(
            parameters={"inner_angle": 250}, degree=4, bound=False, proof=False
        )["quantities"]["gap_torque"]["value"]
        for kind in (None, 4)
    )
    assert abs(half) > 1 and whole == pytest.approx(half, rel=0.02)


def test_kelvins_disc_is_open_space_and_a_force_takes_two_lines():
    model = Fem()
    circuit = model.add("Circuit", "line", TotalAmps_re=1000, CircuitType=1)
    for x, turns in ((0.7, 1), (-0.8, -1)):
        model.circle(complex(x), 0.3)
        model.label(complex(x), model.air, circuit, turns=turns, group=1 + turns)
    result = models.in_open_space(model).solve(more='[quantity.push]\nforce = "group_2"')
    linkage = 1000 * MU0 / np.pi * (0.25 + np.log(5))
    assert_inside(result["quantities"], exactly(line=linkage, push=[0.2 / 1.5, 0]))
    assert not result["warnings"]


def test_a_solid_ring_whose_tip_nearly_reaches_the_axis_carries_its_whole_current():
    model, tip = Fem(**ROUND), 1e-5
    for a, b in ((tip, 1 - 1j), (1 - 1j, 1 + 1j), (1 + 1j, tip)):
        model.line(a, b)
    circuit = model.add("Circuit", "ring", TotalAmps_re=1, CircuitType=1)
    model.label(0.7 + 0j, model.add("Block", "copper", Sigma=58), circuit)
    (density,) = from_text(model.text).problem["coil"]["ring"]["density"].values()
    total = 2 + 2 * tip * np.log(tip) / (1 - tip)
    assert float(density.removesuffix("/x")) == pytest.approx(1 / total, rel=1e-13)


def test_a_solid_ring_carries_more_near_the_axis():
    model = Fem(**ROUND)
    model.box(0.5 - 0.5j, 1.5 + 0.5j)
    circuit = model.add("Circuit", "ring", TotalAmps_re=1e6, CircuitType=1)
    model.label(1 + 0j, model.add("Block", "copper", Sigma=58), circuit)
    result = models.in_open_space(model).solve(more="[quantity.b]\nB = [0, 0]")
    b = dblquad(lambda z, r: r / np.hypot(r, z) ** 3, 0.5, 1.5, -0.5, 0.5, epsabs=1e-12)[0]
    assert_inside(result["quantities"], exactly(b=[0, MU0 * 1e6 / np.log(3) * b / 2]))
    assert_inside(result["quantities"], {"ring": (result["source_integral"] / 1e6, 1e-9)})
    assert not result["warnings"]


def test_a_parallel_circuit_shares_by_conductivity_and_counts_the_materials_own_current():
    """H at the held end gives the total, and between the two it gives the second's."""
    model = Fem()
    model.box(0j, 3 + 1j, (0, 0, 0, model.add("Bdry", "held")))
    model.line(1, 1 + 1j)  # it ends on the box's edges, which have no points there
    circuit = model.add("Circuit", "bars", TotalAmps_re=10, CircuitType=0)
    model.label(0.5 + 0.5j, model.add("Block", "a", Sigma=3, J_re=5e-6), circuit, turns=-1)
    model.label(2 + 0.5j, model.add("Block", "b", Sigma=1), circuit)
    result = model.solve(0.5j, 1 + 0.5j)
    assert [field(result, k)[1] / -MU0 for k in (0, 1)] == pytest.approx([10, 2])


TABLE = [(0, 0), (1, 200), (1.5, 900), (2, 4000)]


def natural(points, b):
    """The natural spline by its second derivatives, and straight past the end."""
    x, y = np.transpose(points)
    w, system, right = np.diff(x), np.eye(len(x)), np.zeros(len(x))
    for k in range(1, len(x) - 1):
        system[k, k - 1 : k + 2] = w[k - 1], 2 * (w[k - 1] + w[k]), w[k]
    right[1:-1] = 6 * np.diff(np.diff(y) / w)
    m = np.linalg.solve(system, right)
    if b > x[-1]:
        return y[-1] + (b - x[-1]) * ((y[-1] - y[-2]) / w[-1] + m[-2] * w[-1] / 6)
    k = max(np.searchsorted(x, b) - 1, 0)
    s = (b - x[k]) / w[k]
    bend = ((1 - s) ** 3 - (1 - s)) * m[k] + (s**3 - s) * m[k + 1]
    return (1 - s) * y[k] + s * y[k + 1] + bend * w[k] ** 2 / 6


FILLED = [(0.9 * b + 0.1 * MU0 * h, h) for b, h in TABLE]
LAWS = {
    "curve": ({"table": TABLE}, "y", natural(TABLE, 1.7), 1.7),
    "past its end": ({"table": TABLE}, "y", natural(TABLE, 3), 3),
    "fill": ({"table": TABLE, "LamFill": 0.9}, "y", natural(FILLED, 1.5), 1.5),
    "magnet": ({"table": TABLE, "H_c": 2000}, "y", natural(TABLE, 1.2) - 2000, 1.2),
    "anisotropy": ({"Mu_x": 5, "Mu_y": 70, "LamFill": 0.5}, "y", 100, 3550 * MU0),
    "its magnet": ({"Mu_x": 5, "Mu_y": 70, "H_c": 30}, "y", 100, 9100 * MU0),
    "along": ({"Mu_x": 101, "LamType": 1, "LamFill": 0.5}, "x", 100, 5100 * MU0),
    "across": ({"Mu_y": 99, "LamType": 2, "LamFill": 0.5}, "x", 100, 198 * MU0),
    "curve along": ({"table": TABLE, "LamType": 2, "LamFill": 0.8}, "y", natural(TABLE, 1.7), 1.36),
    "curve across": (
        {"table": TABLE, "LamType": 1, "LamFill": 0.8},
        "y",
        0.8 * natural(TABLE, 1.7) + 0.2 * 1.7 / MU0,
        1.7,
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_laws(name):
    material, along, h, b = LAWS[name]
    result = models.slab(h, along, **material).solve(0.5 + 0.5j, lam=1e-9, max_levels=1)
    assert field(result) == pytest.approx([0, b] if along == "y" else [b, 0], abs=1e-7 * b)
    assert result["bound"]["guaranteed"], result["bound"]["reason"]
    assert ("as a straight line" in str(result)) == (name == "past its end")


def test_a_table_is_smoothed_as_femm_does_and_may_reach_the_axis():
    table = np.array([(0, 0), (1, 100), (1.2, 90), (1.5, 900), (2, 4000)])
    smooth = table.copy()
    while np.diff([natural(smooth, b) for b in np.linspace(0, 2, 400)]).min() <= 0:
        smooth[1:-1] = (smooth[:-2] + smooth[1:-1] + smooth[2:]) / 3
    result = models.slab(-700, top=ROUND, table=table).solve(0.5j, lam=1e-9, max_levels=1)
    b = brentq(lambda b: natural(smooth, b) - 700, 0, 2)
    assert field(result) == pytest.approx([0, b], abs=1e-7) and result["bound"]["guaranteed"]


def test_an_anisotropic_core_has_true_intervals():
    """Stretching x by 2 makes the law isotropic, with the mean permeability."""

    def linkage(stretch, **mu):
        model = Fem()
        model.box(0j, stretch + 1j, [model.add("Bdry", "held")] * 4)
        circuit = model.add("Circuit", "c", TotalAmps_re=1, CircuitType=1)
        model.label(0.5 + 0.5j, model.add("Block", "core", **mu), circuit)
        return model.solve()["quantities"]["c"]

    plain, own = linkage(2, Mu_x=20, Mu_y=20), linkage(1, Mu_x=10, Mu_y=40)
    assert_inside({"c": own}, {"c": (plain["value"], np.ptp(plain["interval"]))})
    assert np.ptp(own["interval"]) < 1e-2 * own["value"]


def test_prescribed_a_in_polar_coordinates_and_on_a_loose_edge():
    model = Fem(LengthUnits="millimeters", Coordinates="polar")
    model.circle(0j, 4, model.add("Bdry", "rim", A_0=2, A_1=3, Phi=60))
    model.line(-1, 1, model.add("Bdry", "slit", A_0=-1))
    model.label(2j, model.air)
    result = model.solve(4e-3j, 5e-4 + 0j)
    assert [probe["u"] for probe in result["probes"].values()] == pytest.approx([7, -1])


def test_one_fixed_point_is_a_gauge():
    model = Fem()
    model.box(0j, 2 + 1j)
    model.line(1, 1 + 1j)
    model.point(0j, model.add("Point", "ground", A_re=3e-6))
    for x, name in ((0.5, "go"), (1.5, "back")):
        circuit = model.add("Circuit", name, TotalAmps_re=2 * (1 - x), CircuitType=1)
        model.label(x + 0.5j, model.air, circuit)
    result = model.solve(0.7j, 2 + 0.1j)
    assert [p["u"] for p in result["probes"].values()] == pytest.approx([3e-6, 3e-6 - MU0])
    assert result["bound"]["guaranteed"] and not result["warnings"]
    go = result["quantities"]["go"]
    assert go["value"] == pytest.approx(3e-6 - MU0 / 6) and "fixed point" in go["reason"]


def test_a_line_current_gets_its_field_and_an_estimate():
    model = Fem()
    model.circle(0j, 1, model.add("Bdry", "held"))
    model.point(0j, model.add("Point", "wire", I_re=5))
    model.label(0.5j, model.air)
    result = model.solve(0.5 + 0j, degree=4, max_levels=None, accuracy=3e-3)
    assert field(result) == pytest.approx([0, 2e-6], abs=2e-9)
    assert "a line current has infinite energy" in result["bound"]["reason"]


def test_a_line_current_in_a_corner_flows_whole():
    model = Fem()
    model.line(0j, 1)
    model.arc(1, 0j, 120, model.add("Bdry", "held"))
    model.point(0j, model.add("Point", "wire", I_re=5))
    model.label(0.5 + 0.1j, model.air)
    assert from_text(model.text).problem["point"]["wire"]["current"] == pytest.approx(30, rel=1e-12)


def test_a_model_with_no_source_says_so():
    (warning,) = models.tube().solve(parameters={"wire": 0})["warnings"]
    assert "no source" in warning


def test_the_commands_on_several_ranks(here):
    (here / "Half.FEM").write_text(models.compass(5).text)
    words = "--set", "inner_angle=50", "--probe", "p=-0.001,0.005", "--degree", 2, "--no-plots"
    cli("run", "Half.FEM", *words, "--max-levels", 1, "--output", "o", ranks=2)
    assert "group_1" in cli("inspect", "Half.FEM").stdout
    cli("convert", "Half.FEM", "kept")
    (here / "Half.FEM").unlink()
    said = cli("resume", "o", "--max-levels", 2, "--no-plots").stdout
    assert "gap_torque (of the whole machine) = -12." in said and "At p:" in said
    problem = solver.load("kept/problem.toml", {"inner_angle": 50})
    kept = solver.solve(problem, degree=2, max_levels=2).summary
    assert summary("o")["energy"] == pytest.approx(kept["energy"], rel=1e-6)
    assert_inside(summary("o")["quantities"], exactly(gap_torque=-12.5))


def test_a_magnetised_second_disc_applies_a_uniform_field():
    """The same discs, mirrored in x and a third the size: the sheet gives a sixth of Br."""
    model = models.in_open_space(Fem())
    model.labels[0][2], model.labels[0][5] = model.add("Block", "far", H_c=6 / MU0), 30
    # Kelvin's map takes the upper arc to the upper arc, end to start.
    assert field(model.solve(1 + 1j, degree=4, max_levels=1)) == pytest.approx(
        [np.cos(np.pi / 6), -np.sin(np.pi / 6)], abs=1e-5
    )


def test_points_a_hair_off_the_axis_lie_on_it():
    model = Fem(**ROUND)
    model.box(9e-7 + 0j, 1 + 1j, (0, model.add("Bdry", "driven", BdryType=2, c1=-1), 0, 0))
    model.label(0.5 + 0.5j, model.air)
    model.label(0.6 + 0.5j, model.air, direction=30, group=4)  # it differs in nothing that counts
    result = model.solve(0.5j)
    assert result["stopped_by"] == "exact" and field(result) == pytest.approx([0, MU0], abs=1e-15)


def test_the_gaps_torque_where_its_air_reaches_a_hollow_shaft():
    model = models.compass(None, field=0)
    model.circle(0j, 0.3, 2)
    model.holes.append(0j)
    model.line(0.3, 1)
    model.line(-1, -0.3)
    del model.arcs[1]  # the lower half of the magnet joins the air around it
    result = model.solve(max_levels=1)["quantities"]["gap_torque"]
    assert_inside({"t": result}, {"t": (0, 0)})


def two_wires():
    model = Fem()
    circuit = model.add("Circuit", "line", TotalAmps_re=1000, CircuitType=1)
    for x, turns in ((0.7, 1), (-0.8, -1)):
        model.circle(complex(x), 0.3)
        model.label(complex(x), model.air, circuit, turns=turns)
    return models.in_open_space(model)


@pytest.mark.parametrize("what", ["current", "current on the rim", "segment", "circle"])
def test_what_acts_in_kelvins_second_disc_is_not_dropped(what):
    model = two_wires()
    if what == "segment":
        model.line(10.3j, 10.6j, model.add("Bdry", "held", A_0=1e-4))
    elif what == "circle":
        model.circle(10j, 0.1, model.add("Bdry", "held"))
        model.label(10.05j, model.air, flags=1)
    else:
        for sign in (1, -1):
            at = 10j + sign * (0.3 if what == "current" else 1)
            model.point(at, model.add("Point", f"wire {sign}", I_re=100 * sign))
    with pytest.raises(solver.InputError, match="no current and no boundary condition"):
        model.load()


@pytest.mark.parametrize(("at", "value"), [(10.4j, 0), (10j, 1e-3)])
def test_another_constant_in_kelvins_second_disc_is_warned_of(at, value):
    model = two_wires()
    model.point(at, model.add("Point", "gauge", A_re=value))
    (warning,) = from_text(model.text).warnings
    assert "A differs from FEMM's by a constant" in warning


@pytest.mark.parametrize("order", [1, -1])
def test_a_disc_with_only_point_currents_is_not_taken_for_the_second(order):
    model = Fem()
    first, second = (model.add("Bdry", name, BdryType=4) for name in ("one", "other"))
    for centre, radius in ((0j, 3), (10j, 1))[::order]:
        model.circle(centre, radius, first, second)
        model.label(centre + 0.5j, model.air)
    for sign in (1, -1):
        model.point(complex(-sign), model.add("Point", f"wire {sign}", I_re=100 * sign))
    problem = from_text(model.text).problem
    assert problem["boundary"] == {"rim": {"open": True}}
    assert [(t["at"], t["current"]) for t in problem["point"].values()] == [
        ([-1, 0], 100),
        ([1, 0], -100),
    ]


def test_an_air_gap_just_off_the_origin():
    model = models.compass(5)
    model.points = {z + 1e-3: entry for z, entry in model.points.items()}
    model.labels = [[x + 1e-3, *rest] for x, *rest in model.labels]
    assert from_text(model.text).problem["mesh"] == {"file": "drawing.geo", "unit": "cm"}
    assert_inside(model.solve(degree=4, max_levels=1)["quantities"], exactly(gap_torque=COMPASS))


def test_wires_in_the_air_of_a_rotor_count_for_its_torque():
    """In the field of 0.5 T along x, two wires on that axis add 2 I B x times the depth."""
    model = models.compass(None)
    for sign in (1, -1):
        model.point(complex(1.25 * sign), model.add("Point", f"wire {sign}", I_re=100 * sign))
    torque = model.solve(degree=4, bound=False, proof=False)["quantities"]["gap_torque"]["value"]
    assert torque == pytest.approx(COMPASS + 2 * 100 * 0.5 * 0.0125 * 0.1, abs=5e-3)


def test_a_rotor_may_hold_a_curve_on_which_a_is_given():
    model = models.compass(None)
    model.circle(0j, 0.6, model.add("Bdry", "shaft"))
    model.labels = [[0, 0.8, *rest] if y == 0.5 else [x, y, *rest] for x, y, *rest in model.labels]
    model.label(0j, model.air)
    assert model.solve(max_levels=1)["quantities"]["gap_torque"]["guaranteed"]


def test_a_force_has_no_meaning_across_a_turned_gap():
    model = models.compass(None, "0", 0, "2*theta")
    with pytest.raises(solver.InputError, match="both sides of a gap"):
        model.solve(more='[quantity.f]\nforce = "magnet"', parameters={"inner_angle": 90})
