"""A survey as one ground: named horizons, lines that support each other, and volumes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import rasterio
import shapely
from helpers.drawn import drawn
from helpers.grids import PERIOD_NS, SIDE_M, Ground, clay_ns

import gprnet
from gprnet.io.taped_grid import parse_grid, place_lines
from gprnet.joining.links import link_nodes
from gprnet.joining.variation import measure_spread, time_zero_errors
from gprnet.models.section.model import SectionModel
from gprnet.survey import map_survey

BOG = Ground("pinch-out", 0, each_way=5)


def wrong_shares(ground):
    _, lines, true_ns = zip(*ground.lines(), strict=True)
    profiler = gprnet.load(site=ground.site)
    both = map(profiler.predict, lines), profiler.predict_together(lines)
    return [np.abs([*map(clay_ns, own)] - np.array(true_ns)) / PERIOD_NS for own in both]


@pytest.fixture(scope="module")
def bog(tmp_path_factory):
    folder, (names, lines, _) = tmp_path_factory.mktemp("bog"), zip(*BOG.lines(), strict=True)
    for name, own in zip(names, gprnet.load(site=BOG.site).predict_together(lines), strict=True):
        own.save(folder, name, figure=False)
    return folder


def test_neighbours_turn_a_line_from_a_brighter_rival():
    alone, together = wrong_shares(Ground("rival", 1))
    assert (alone > 1).mean() > 0.15 and (together > 1).mean() < 0.4 * (alone > 1).mean()


def test_a_channel_under_one_line_survives_and_bare_ground_stays_bare():
    north4 = wrong_shares(Ground("channel", 1))[1][9]
    assert (north4 < 0.5).mean() > 0.85
    assert np.isnan(wrong_shares(Ground("bare", 0, each_way=4))[1]).mean() > 0.99


def test_the_survey_tells_each_lines_zero_and_how_fast_a_horizon_varies():
    along, line = np.tile(np.arange(60.0), 8), np.repeat(np.arange(8), 60)
    links = link_nodes(np.c_[along, 2 * line], line, 10)
    assert (line[links.node] != line[links.source]).all()
    assert (links.node[links.back[links.back >= 0]] == links.source[links.back >= 0]).all()
    late = time_zero_errors((20 + 2.0 * (line == 3))[None], line, links)
    assert late[3] - np.delete(late, 3).mean() == pytest.approx(2, abs=0.3)
    rough = np.random.default_rng(0).normal(0, 1, len(line))
    spreads = [measure_spread(size * rough, links, 10).bins[0] for size in (1, 3)]
    assert spreads == pytest.approx([2**0.5, 3 * 2**0.5], rel=0.25)


def test_materials_keep_their_volumes_where_a_layer_pinches_out(bog, run):
    done, table = run("survey", bog, "--out", "map"), pd.read_csv(bog / "east2.layers.csv")
    assert set(table.query("horizon == 'clay'").interface) == {1, 2}
    summary = json.loads(Path("map/summary.json").read_text())
    found = {own["material"]: own for own in summary["materials"]}
    for name, true_m3 in BOG.volumes_m3().items():
        assert found[name]["volume_m3"] == pytest.approx(true_m3, rel=0.1)
    assert found["topsoil"]["area_m2"] < 0.7 * found["sand"]["area_m2"]
    with rasterio.open("map/material_topsoil_thickness.tif") as file:
        assert np.ravel([*file.sample([(2, 6), (11, 6)])]) == pytest.approx([0.8, 0], abs=0.1)
    assert "interface 1 mixes horizons" in done.err and "no check" in done.err
    assert len(summary["solved_together"][0]) == 10 and not summary["crossovers"]["independent"]
    assert set(pd.read_csv("map/crossovers.csv").horizon) == {"sand", "clay"}


def test_an_outline_bounds_the_volume(bog, run, tmp_path):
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
        done = run("survey", bog, "--out", "map", "--outline", "b.geojson")
        assert done.status == 1 and "b.geojson" in done.err and cause in done.err


def test_picks_and_holes_may_name_their_horizon(tmp_path):
    _, line, true_ns = list(BOG.lines())[4]
    rows = "".join(f"{trace},Clay,{true_ns[trace]:.2f}\n" for trace in (20, 135))
    (picks := tmp_path / "p.csv").write_text(f"trace,horizon,record_time_ns\n{rows}140,sand,\n")
    depth_m = sum(BOG.thickness_m(line.x_m[30], line.y_m[30]))
    (holes := tmp_path / "h.csv").write_text(f"trace,horizon,depth_m\n30,clay,{depth_m}\n")
    profiler = gprnet.load(site=BOG.site)
    profile = profiler.predict(line, picks=picks, boreholes=holes)
    assert np.argwhere(profile.picked).tolist() == [[20, 1], [135, 0]]
    assert profile.holes[0].depths_m == {2: depth_m}
    assert [own["horizon"] for own in profile.record["lesson"]["horizons"]] == ["clay"]
    assert (np.abs(clay_ns(profile) - true_ns) < PERIOD_NS).mean() > 0.85
    picks.write_text("trace,horizon,record_time_ns\n20,klay,30\n")
    with pytest.raises(gprnet.GprnetError, match=r"p.csv.*no horizon 'klay'.*clay"):
        profiler.predict(line, picks=picks)


def test_a_site_names_a_horizon_and_a_repeated_material_is_numbered():
    content = BOG.site.model_dump(exclude_none=True)
    top, sand, clay = content["patterns"][0]["layers"]
    content["patterns"] = [
        {"name": "a", "layers": [top, sand, top | {"top": "old soil"}, sand, clay]}
    ]
    assert gprnet.Site.model_validate(content).horizons == [["sand", "old soil", "sand 2", "clay"]]


def test_a_few_words_lay_out_a_grid():
    paths = [Path(name) for name in ("X10.rd3", "X9.rd3", "X8.rd3", "Y1.rd3", "Y3.rd3")]
    grids = parse_grid("x*: North, 50 cm apart, zigzag"), parse_grid("Y*: 90° 2 ft right from 1, 2")
    placed, notes = place_lines(grids, paths, lambda _: 7.0)
    expected = [(1, 0, 0), (0.5, 7, 180), (0, 0, 0), (1, 2, 90), (1, 1.3904, 90)]
    assert [placed[path] for path in paths] == expected and "gaps" in notes[0]
    for words in ("north", "0.5 m", "north 0.5 m sideways", "north 0 m", "north east 1 m"):
        with pytest.raises(gprnet.GprnetError, match="--grid"):
            parse_grid(words)


def test_a_taped_grid_is_mapped_and_a_new_line_does_not_read_the_others(run, monkeypatch):
    for number in range(4):
        gprnet.write(drawn((22 + number / 4, -0.15), traces=100 + number), f"L{number}.nc")
    options = "--site", "dune", "--no-figure", "--grid"
    crossing = "L[01].nc: north 1 m from 3 0", "--grid", "L2: east 1 m from 0 3"
    assert "--together" in run("predict", "L0.nc", "L1.nc", "L2.nc", *options, *crossing).err
    options = *options, "north, 1 m apart, zigzag", "--together"
    assert run("predict", "L0.nc", "L1.nc", "L2.nc", *options).status == 0
    read, evidence = [], SectionModel.evidence
    monkeypatch.setattr(
        SectionModel, "evidence", lambda *given: read.append(len(given[2].dead)) or evidence(*given)
    )
    done = run("predict", "L0.nc", "L1.nc", "L2.nc", "L3.nc", *options)
    assert done.status == 0 and read == [103] and "these lines cross" not in done.err
    first = pd.read_csv("out/L1.layers.csv").iloc[0]
    assert [first.x_m, first.y_m] == pytest.approx([1, 8])
    assert map_survey("out").summary["materials"][0]["area_m2"] == pytest.approx(24, rel=0.04)
    next(Path("out/cache").glob("1.evidence*")).write_text("damaged")
    assert run("predict", "L0.nc", "L1.nc", "L2.nc", "L3.nc", *options, "--redo").status == 0
