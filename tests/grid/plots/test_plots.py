import numpy as np
import pandas as pd
import pytest
from scipy.spatial import ConvexHull

import esbm_grid as eg
from esbm_grid import plots
from helpers import Rooms, reference_fleet, reference_limits


def drawn(ax, label):
    (line,) = [line for line in ax.lines if line.get_label().startswith(label)]
    return line.get_xydata()


@pytest.mark.parametrize(
    ("name", "limits"),
    [("four-arrays", None), ("four-arrays", "limit-tight"), ("feeder", "feeder-limits")],
)
def test_the_region_is_exact_and_the_esbm_touches_it_from_inside(name, limits):
    fleet, limits = reference_fleet(name), reference_limits(limits)
    ax, rooms = plots.plot_regions(fleet, limits=limits), Rooms(fleet, limits)
    corners, inside, touching = ax.patches[0].get_xy(), drawn(ax, "ESBM"), drawn(ax, "touches")
    edges = ConvexHull(corners).equations
    assert rooms.mismatches(corners).max() < 1e-6
    for *normal, offset in edges:
        assert normal @ rooms.farthest(normal) == pytest.approx(-offset, abs=1e-6)
    assert rooms.mismatches(inside).max() < 1e-6
    assert len(touching)
    assert (touching @ edges[:, :2].T + edges[:, 2]).max(axis=1) == pytest.approx(0, abs=1e-5)
    assert rooms.mismatches(drawn(ax, "NBM")).max() > 1


def test_tighter_limits_shrink_the_region_and_the_esbm():
    fleet = reference_fleet("four-arrays")
    scenarios = {
        f"ESBM{n}": reference_limits(name)
        for n, name in enumerate([None, "limit-active", "limit-tight"], 1)
    }
    for plot, prefix in ((plots.plot_limited_regions, "RAF of "), (plots.plot_limited_esbms, "")):
        ax = plot(fleet, scenarios)
        areas = [ConvexHull(drawn(ax, prefix + name)).volume for name in scenarios]
        assert areas[0] > areas[1] > areas[2]


def test_search_and_sensitivity_plots_show_the_reference_values():
    fleet = reference_fleet("four-arrays")
    for method in ("direct", "bisection"):
        search = eg.search_mu(fleet, horizon=2, method=method)
        ax = plots.plot_search(search)
        assert drawn(ax, "Q(μ)")[-1] == pytest.approx([1, 7.9458], abs=1e-3)
        assert tuple(drawn(ax, method)[:, 0]) == search.tried
    by_horizon = drawn(plots.plot_mu_by_horizon(fleet, [1, 2, 4]), "ESBM")
    by_limit = drawn(
        plots.plot_mu_by_limit(fleet, reference_limits("limit-active"), [25.67, 34.91, 99]), "ESBM"
    )
    assert by_horizon[:, 1] == pytest.approx([0.7239, 0.5121, 0.294], abs=1e-3)
    assert by_limit[:, 1] == pytest.approx([-0.3258, 0.1839, 0.7239], abs=1e-3)


def test_figures_are_one_column_wide_and_names_stay_text(tmp_path):
    import matplotlib as mpl

    names = ["<b>$x", r"$\nosuch$", "_hidden"]
    ax = plots.plot_share({1: 0.8, 4: 0.9}, dict.fromkeys(names, 0.5))
    with mpl.rc_context({"svg.fonttype": "none"}):
        png, svg, pdf = plots.save_figure(ax, tmp_path / "share.v2")
    assert all(text in svg.read_text() for text in ("&lt;b&gt;$x", r"$\nosuch$", "_hidden"))
    assert mpl.image.imread(png).shape[1] == 3.5 * 300
    assert b"/Type3" not in pdf.read_bytes()
    assert np.array_equal(drawn(ax, "causal"), [[1, 80], [4, 90]])
    assert plots.plot_share({1: 0.8}, ax=ax) is ax


def test_any_two_models_differ_and_crowded_names_move_but_not_their_markers():
    names = ["ESBM", "ESBM1", "bank4", "bank8", "bank17", *(f"model {c}" for c in "abcdefghijklm")]
    assert len({plots.model_colour(name, names) for name in names}) == len(names)
    table = pd.DataFrame({"wind_utilization": 0.5, "undelivered_mwh": 0.0}, names[:9])
    ax = plots.plot_tradeoff(table)
    assert {tuple(line.get_xydata()[0]) for line in ax.lines} == {(0, 50)}
    assert [text.get_text() for text in ax.texts] == names[:9]
    assert np.diff([text.get_position()[1] for text in ax.texts]).min() > 0.05
    assert [panel.texts[0].get_text() for panel in plots.panels(1, 2)] == ["(a)", "(b)"]
    frame = pd.DataFrame({"end_hour": [1, 2], "state_mwh": [0, 1]})
    lines = plots.plot_battery_state(dict.fromkeys(names[:9], frame)).lines
    assert len({str(line._unscaled_dash_pattern) for line in lines}) == 9


def test_the_limits_of_a_day_and_of_many_days_are_the_banks():
    bank = eg.causal_bank(
        eg.example_fleet(), 1, 60, weather=eg.read_weather("greensboro", 60, "07-09 06:00", 2)
    )
    (battery,) = bank.batteries
    assert plots.plot_limits(bank).patches[1].get_data().values == pytest.approx(
        -battery.n_minus_mw
    )
    drawn = plots.plot_year(bank).images[0].get_array()
    assert drawn.shape == (24, 3) and drawn[15, 1] == battery.n_minus_mw[24 + 9]
