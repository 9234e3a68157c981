"""Solving a survey's lines jointly: named horizons, links between lines, and volumes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import rasterio
import shapely
from helpers.drawn import make_line
from helpers.grids import PERIOD_NS, SIDE_M, Ground, clay_ns

import gprnet
from gprnet.io.taped_grid import parse_grid, place_lines
from gprnet.joining.links import link_nodes
from gprnet.joining.variation import measure_spread, time_zero_errors
from gprnet.models.section.model import SectionModel
from gprnet.survey import map_survey

BOG = Ground("pinch-out", 0, lines_per_axis=5)


def errors_in_periods(ground):
    """Return the time errors of the clay's top with the lines solved alone, then together."""
    _, lines, true_ns = zip(*ground.lines(), strict=True)
    profiler = gprnet.load(site=ground.site)
    results = map(profiler.predict, lines), profiler.predict_together(lines)
    return [np.abs([*map(clay_ns, result)] - np.array(true_ns)) / PERIOD_NS for result in results]


@pytest.fixture(scope="module")
def bog(tmp_path_factory):
    folder, (names, lines, _) = tmp_path_factory.mktemp("bog"), zip(*BOG.lines(), strict=True)
    for name, profile in zip(
        names, gprnet.load(site=BOG.site).predict_together(lines), strict=True
    ):
        profile.save(folder, name, figure=False)
    return folder


def test_neighbouring_lines_keep_a_line_off_a_brighter_wrong_echo():
    alone, together = errors_in_periods(Ground("rival", 1))
    assert (alone > 1).mean() > 0.15 and (together > 1).mean() < 0.4 * (alone > 1).mean()


def test_joint_solution_keeps_a_channel_under_one_line_and_invents_no_horizon():
    north4 = errors_in_periods(Ground("channel", 1))[1][9]
    assert (north4 < 0.5).mean() > 0.85
    assert np.isnan(errors_in_periods(Ground("bare", 0, lines_per_axis=4))[1]).mean() > 0.99


def test_time_zero_errors_and_horizon_variation_are_estimated_from_linked_lines():
    along, line = np.tile(np.arange(60.0), 8), np.repeat(np.arange(8), 60)
    links = link_nodes(np.c_[along, 2 * line], line, 10)
    assert (line[links.node] != line[links.source]).all()
    assert (links.node[links.back[links.back >= 0]] == links.source[links.back >= 0]).all()
    delays = time_zero_errors((20 + 2.0 * (line == 3))[None], line, links)
    assert delays[3] - np.delete(delays, 3).mean() == pytest.approx(2, abs=0.3)
    noise = np.random.default_rng(0).normal(0, 1, len(line))
    spreads = [measure_spread(size * noise, links, 10).bins[0] for size in (1, 3)]
    assert spreads == pytest.approx([2**0.5, 3 * 2**0.5], rel=0.25)


def test_material_volumes_are_correct_where_a_layer_pinches_out(bog, run):
    result, table = run("survey", bog, "--out", "map"), pd.read_csv(bog / "east2.layers.csv")
    assert set(table.query("horizon == 'clay'").interface) == {1, 2}
    summary = json.loads(Path("map/summary.json").read_text())
    materials = {row["material"]: row for row in summary["materials"]}
    for name, true_m3 in BOG.volumes_m3().items():
        assert materials[name]["volume_m3"] == pytest.approx(true_m3, rel=0.1)
    assert materials["topsoil"]["area_m2"] < 0.7 * materials["sand"]["area_m2"]
    with rasterio.open("map/material_topsoil_thickness.tif") as file:
        assert np.ravel([*file.sample([(2, 6), (11, 6)])]) == pytest.approx([0.8, 0], abs=0.1)
    assert "interface 1 mixes horizons" in result.err and "no check" in result.err
    assert len(summary["solved_together"][0]) == 10 and not summary["crossovers"]["independent"]
    assert set(pd.read_csv("map/crossovers.csv").horizon) == {"sand", "clay"}


def test_outline_bounds_the_volume_and_a_bad_outline_is_refused(bog, run, tmp_path):
    half = shapely.box(1, 1, SIDE_M - 1, 6)
    Path("a.geojson").write_text(shapely.to_geojson(half), encoding="utf-16")
    pyogrio.raw.write(
        "a.gpkg", shapely.to_wkb([half]), [], [], geometry_type="Polygon", crs="EPSG:32632"
    )
    true_m3 = BOG.thickness_m(*np.mgrid[1.05 : SIDE_M - 1 : 0.1, 1.05:6:0.1])[1].mean() * half.area
    for name in ("a.geojson", "a.gpkg"):
        sand = map_survey(bog, outline=name).summary["materials"][1]
        assert sand["area_m2"] == pytest.approx(half.area, rel=0.01)
        assert sand["volume_m3"] == pytest.approx(true_m3, rel=0.1)
    far, point = shapely.box(500, 0, 600, 9), shapely.Point(3, 3)
    for text, cause in (
        (shapely.to_geojson(far), "away"),
        (shapely.to_geojson(point), "no polygon"),
        ("{", "damaged"),
    ):
        Path("b.geojson").write_text(text)
        result = run("survey", bog, "--out", "map", "--outline", "b.geojson")
        assert result.status == 1 and "b.geojson" in result.err and cause in result.err


def test_picks_and_holes_can_refer_to_a_horizon_by_name(tmp_path):
    _, line, true_ns = list(BOG.lines())[4]
    rows = "".join(f"{trace},Clay,{true_ns[trace]:.2f}\n" for trace in (20, 135))
    (picks := tmp_path / "p.csv").write_text(f"trace,horizon,record_time_ns\n{rows}140,sand,\n")
    depth_m = sum(BOG.thickness_m(line.x_m[30], line.y_m[30]))
    (holes := tmp_path / "h.csv").write_text(f"trace,horizon,depth_m\n30,clay,{depth_m}\n")
    profiler = gprnet.load(site=BOG.site)
    profile = profiler.predict(line, picks=picks, boreholes=holes)
    assert np.argwhere(profile.picked).tolist() == [[20, 1], [135, 0]]
    assert profile.holes[0].depths_m == {2: depth_m}
    assert [row["horizon"] for row in profile.record["lesson"]["horizons"]] == ["clay"]
    assert (np.abs(clay_ns(profile) - true_ns) < PERIOD_NS).mean() > 0.85
    picks.write_text("trace,horizon,record_time_ns\n20,klay,30\n")
    with pytest.raises(gprnet.GprnetError, match=r"p.csv.*no horizon 'klay'.*clay"):
        profiler.predict(line, picks=picks)


def test_site_can_name_a_horizon_and_repeated_materials_are_numbered():
    content = BOG.site.model_dump(exclude_none=True)
    top, sand, clay = content["patterns"][0]["layers"]
    content["patterns"] = [
        {"name": "a", "layers": [top, sand, top | {"top": "old soil"}, sand, clay]}
    ]
    assert gprnet.Site.model_validate(content).horizons == [["sand", "old soil", "sand 2", "clay"]]


def test_grid_description_is_parsed_and_places_the_lines():
    paths = [Path(name) for name in ("X10.rd3", "X9.rd3", "X8.rd3", "Y1.rd3", "Y3.rd3")]
    grids = parse_grid("x*: North, 50 cm apart, zigzag"), parse_grid("Y*: 90° 2 ft right from 1, 2")
    placed, notes = place_lines(grids, dict.fromkeys(paths, (0.0, 7.0)))
    expected = [(1, 0, 0), (0.5, 7, 180), (0, 0, 0), (1, 2, 90), (1, 1.3904, 90)]
    assert [placed[path] for path in paths] == expected and "gaps" in notes[0]
    for text in ("north", "0.5 m", "north 0.5 m sideways", "north 0 m", "north east 1 m"):
        with pytest.raises(gprnet.GprnetError, match="--grid"):
            parse_grid(text)


def test_taped_grid_is_mapped_and_the_network_runs_only_on_a_new_line(run, monkeypatch):
    for number in range(4):
        gprnet.write(make_line((22 + number / 4, -0.15), traces=100 + number), f"L{number}.nc")
    options = "--site", "dune", "--no-figure", "--grid"
    crossing = "L[01].nc: north 1 m from 3 0", "--grid", "L2: east 1 m from 0 3"
    assert "--together" in run("predict", "L0.nc", "L1.nc", "L2.nc", *options, *crossing).err
    options = *options, "north, 1 m apart, zigzag", "--together"
    assert run("predict", "L0.nc", "L1.nc", "L2.nc", *options).status == 0
    sizes, evidence = [], SectionModel.evidence
    monkeypatch.setattr(
        SectionModel, "evidence", lambda *args: sizes.append(len(args[2].dead)) or evidence(*args)
    )
    result = run("predict", "L0.nc", "L1.nc", "L2.nc", "L3.nc", *options)
    assert result.status == 0 and sizes == [103] and "these lines cross" not in result.err
    first = pd.read_csv("out/L1.layers.csv").iloc[0]
    assert [first.x_m, first.y_m] == pytest.approx([1, 8])
    assert map_survey("out").summary["materials"][0]["area_m2"] == pytest.approx(24, rel=0.04)
    next(Path("out/cache").glob("1.evidence*")).write_text("damaged")
    assert run("predict", "L0.nc", "L1.nc", "L2.nc", "L3.nc", *options, "--redo").status == 0
