"""Borehole logs, probe sheets and AGS4 files as drillers and field crews write them."""

from dataclasses import replace

import numpy as np
import pyproj
import pytest
from helpers.holes import read_holes_on_line

import gprnet
from gprnet import GprnetError
from gprnet.io.tables.boreholes.lithology import main_material
from gprnet.io.tables.checks import check_shared_table
from gprnet.io.tables.track import apply_track
from gprnet.settings import Settings
from gprnet.store.horizons import with_group
from gprnet.store.lines import recording_fields, with_recorded_line
from gprnet.store.survey import Group, Survey
from gprnet.store.tables import import_holes

LOG = "Hole,Distance (m),From (m),To (m),Lithology"
PROBES = "Hole,Distance (m),Peat depth (m) / P1,20,3"
LINE = gprnet.Radargram(np.tile(np.hanning(64), (101, 1)), 1.0, 0.5, 100)
ON_GRID = replace(LINE, x_m=400_000 + LINE.distance_m, y_m=np.full(101, 300_000.0))
AGS = """"GROUP","PROJ"
"HEADING","PROJ_ID","PROJ_NAME"
"UNIT","",""
"TYPE","ID","X"
"DATA","7","Moss road; depth to rock"

"GROUP","LOCA"
"HEADING","LOCA_ID","LOCA_NATE","LOCA_NATN","LOCA_GREF","LOCA_FDEP","LOCA_LAT","LOCA_LON","LOCA_CNGE"
"UNIT","","m","m","","m","","","m"
"TYPE","ID","2DP","2DP","PA","2DP","DMS","DMS","X"
"DATA","BH1","400020.00","300000.00","OSGB","4.00","","","1520"
"DATA","TP2","400040.00","300000.00","OSGB","1.00","","","1540"

"GROUP","GEOL"
"HEADING","LOCA_ID","GEOL_TOP","GEOL_BASE","GEOL_DESC","GEOL_LEG"
"UNIT","","m","m","",""
"TYPE","ID","2DP","2DP","X","PA"
"DATA","BH1","0.00","0.20","Grass over TOPSOIL","101"
"DATA","BH1","0.20","1.90","Spongy, dark brown fibrous PEAT","601"
"DATA","BH1","1.90","3.00","Plastic black clayey amorphous PEAT with 2"" roots","602"
"DATA","BH1","3.00","4.00","Soft grey peaty CLAY with pockets of peat. (ALLUVIUM)","201"
"""


@pytest.fixture
def read(tmp_path):
    """A function that returns {name: (trace, depths)} and the warnings. " / " separates rows."""

    def read(rows, site="peat", line=LINE, **options):
        (tmp_path / "h.csv").write_text(rows.replace(" / ", "\n"), encoding="utf-8")
        holes, warnings = read_holes_on_line(tmp_path / "h.csv", line, site=site, **options)
        found = {h.name: (h.trace, {k: round(m, 4) for k, m in h.depths_m.items()}) for h in holes}
        return found, "\n".join(warnings)

    return read


def log(layers, name="B1", distance_m=20):
    """Return the rows of one hole, given "from,to,lithology" for each layer."""
    return " / ".join(f"{name},{distance_m},{layer}" for layer in layers.split(" / "))


@pytest.mark.parametrize(
    "layers",
    [
        "0,2.8,Peat / 2.8,3,peat / 3,3.5,Clay",
        '0,1,"Peat, fibrous" / 1,3,"Peat, amorphous" / 3,4,"Clay, peat lenses" / 4,5,Gravel',
        "0,0.2,Topsoil / 0.2,3,Dark brown PEAT / 3,4,Peaty clay",
        "3,4,Clay / 1,3,Peat / 0,1,Peat",
        "1.5,3,Peat / 3,4,Mineral soil / 4,5,Rock",
        "0,1,Peat / 1,2,No recovery / 2,3,Peat / 3,4,Clay",
        "0,1,Peat / 2,3,Peat / 3,4,Clay",
        "0,2,Peat / 1.5,3,Peat / 3,4,Clay / 3,4,Clay",
        "0,3,Peat / 1,1.1,Charcoal / 3,4,Clay",
        "0,2.98,Peat / 3.02,4,Clay",
        "0,1,Peat / 1,3,As above / 3,4,Clay / 4,4,End of hole",
        "GL,3,Peat / 3,>3.5,Clay",
        "0,3,Peat / 3,,Rock",
        "0,1,Peat1 / 1,3,Peat2 / 3,4,Clay",
        "0,1,Pt / 1,3,Seggentorf / 3,4,Ton",
    ],
)
def test_log_gives_the_base_of_the_peat(read, layers):
    assert read(f"{LOG} / {log(layers)}") == ({"B1": (40, {1: 3})}, "")


@pytest.mark.parametrize(
    "rows",
    [
        f"{LOG} / B1,20,0,1,Peat / ,,1,3,Peat / b1,,3,4,Clay",
        f"{LOG} / B1,,0,3,Peat / B1,20,3,4,Clay",
        f"{LOG} / B1,20,0,3,Peat / ,20,3,4,Clay / Total,,,4,",
        "BH,Chainage,Top (mbgl),Base (mbgl),Soil type / B1,20 m,0,3,Peat / B1,20 m,3,4,Clay",
        "Bohrung;Abstand (m);von (cm);bis (cm);Bodenart / B1;20;0;300;Torf / B1;20;300;400;Sand",
        "Hole,Distance,Hole depth (m),Water depth (m),From (m),To (m),Code,Description / "
        "B1,20,4,0.1,0,3,6,Peat / B1,20,4,0.1,3,4,2,Clay",
        "Hole,Distance,Layer,Material,Depth to top (m),Depth to base (m),Top elevation (m) / "
        "B1,20,1,Peat,0,2,90 / B1,20,2,Peat,2,3,88 / B1,20,3,Till,3,4,87",
        "Hole,Distance,Depth (m),Lithology / B1,20,0-1,Peat / B1,20,1 – 3,Peat / B1,20,3+,Clay",
        "Hole,Distance,Depth (m),Lithology / B1,20,0,Peat / B1,20,3,Clay / B1,20,4,Rock",
        "Hole,Distance,Depth to base (m),Lithology / B1,20,1,Peat / B1,20,3,Peat / B1,20,4,Clay",
        "Hole,Distance,Base (m),Lithology / B1,20,3,Peat / B1,20,4,Clay",
        "Hole,Distance,Thickness (m),Lithology / B1,20,0.2,Moss / B1,20,2.8,Peat / B1,20,,Clay",
        "Hole,Distance,From (m),To (m),Horizon / B1,20,0,3,Peat / B1,20,3,4,Mineral soil",
        "Hole,Distance,From (m),To (m),Horizon / B1,20,0,1,Peat / B1,20,1,3,Peat / B1,20,3,4,Clay",
        "Hole,Distance,From (m),To (m),Unit / B1,20,0,1,Peat / B1,20,1,3,Peat / B1,20,3,4,Clay",
        "Hole,Distance,From,To (cm),Site,Strat / B1,20,0,100,Peat bog,Peat / "
        "B1,20,100,300,Peat bog,Peat / B1,20,300,400,Peat bog,Clay",
        f"{LOG},Interface / B1,20,0,3,Peat, / B1,20,3,4,Clay,1",
        "Hole,Distance,Ground level (m),Top (m NAP),Base (m NAP),Soil / "
        "B1,20,-1,-2,-4,Peat / B1,20,,-4,-5,Clay",
        "Hole,Distance,Surface elevation (m),Bedrock elevation (m) / B1,20,503,500",
        "Hole,Distance,Elevation (m),Base elevation (m),Depth (m) / B1,20,503,500,3",
        "Hole,Distance,Peat thickness (cm),Soil / B1,20,300,Clay",
        "Hole,Distance,Peat depth (m),Hole depth (m),Description / B1,20,~3,3.4,Clay below",
        "Hole,Distance,Depth below ground level (m) / B1,20,3",
    ],
)
def test_other_layouts_give_the_same_hole(read, rows):
    assert read(rows) == ({"B1": (40, {1: 3})}, "")


@pytest.mark.parametrize(
    ("layers", "words"),
    [
        ("0,2.8,Peat", "no boundary"),
        ("0,1,Peat / 1,2.8,Peat / 2.8,3,No recovery", "no boundary"),
        ("0,2.8,Peat / 2.8,2.8,Refusal", "no boundary"),
        ("3,4,Mineral soil / 4,5,Rock", "no boundary"),
        ("0,0.3,Topsoil / 0.3,2,Clay", "none of the site's materials"),
        ("0,2,Peat / 2,3,Core loss / 3,4,Clay", "a gap from 2 to 3 m"),
        ("0,3,Peat / 2.5,4,Clay", "overlap from 2.5 to 3 m"),
    ],
)
def test_log_that_does_not_show_the_base_is_left_out_by_name(read, layers, words):
    holes, said = read(f"{LOG} / {log('0,3,Peat / 3,4,Clay')} / {log(layers, 'B2', 40)}")
    assert holes == {"B1": (40, {1: 3})}
    assert "B2: " in said and words in said and "B1" not in said


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (f"{LOG} / " + log("0,1,Peat / 1,1.1,Sand / 1.1,3,Peat / 3,4,Clay"), "thin bed of 'sand'"),
        (f"{LOG} / " + log("0,3,Peat / 3,6,Clay / 6,6.2,Peat / 6.2,7,Sand"), "no 'peat' that deep"),
        (f"{LOG} / " + log("0,3,Peat / 3,4,Peet"), "not taken as 'peat'"),
        (f"{LOG} / " + log("0,2,Fill / 2,3,Peat / 3,4,Clay"), "no 'fill'"),
        (f"{LOG} / " + log("0,1,Turf / 1,3,Turf / 3,4,Clay"), "counted from the top"),
        (f"{LOG} / " + log("0,-3,Peat / -3,-4,Clay"), "negative"),
        (f"{LOG} / " + log("503,500,Peat / 500,499,Clay"), "top is taken as the ground"),
        ("Hole,Distance,From (m),To (m) / " + log("0,3 / 3,4 / 4,5"), "more layers"),
        ("Hole,Distance,Depth (m) / B1,20,-3", "negative"),
        ("Hole,Distance,Thickness (m) / B1,20,3", "top layer"),
        ("Hole,Distance,Interface,Depth (m) / B1,20,1,3 / B1,20,2,4", "no interface 2"),
    ],
)
def test_an_assumption_is_stated(read, rows, words):
    holes, said = read(rows)
    assert holes == {"B1": (40, {1: 3})} and words in said


@pytest.mark.parametrize(
    ("site", "layers", "depths_m", "words"),
    [
        (
            "pavement",
            "0,0.04,Wearing course / 0.04,0.15,Asphalt base course / 0.15,0.4,Gravel base / "
            "0.4,1,Clay (subgrade)",
            {1: 0.15, 2: 0.4},
            "",
        ),
        ("pavement", "0,0.25,HMA / 0.25,1,Subgrade", {1: 0.25}, ""),
        ("pavement", "0.2,0.4,Base / 0.4,1,Subgrade", {2: 0.4}, ""),
        ("pavement", "0,0.1,Asphalt / 0.1,0.4,Gravel / 0.4,1,Subgrade", {1: 0.1, 2: 0.4}, ""),
        ("pavement", "0,0.1,Asphalt / 0.1,0.4,Gravel / 0.4,1,Clay", {1: 0.1, 2: 0.4}, "order"),
        (
            "pavement",
            "0,0.1,Asphalt / 0.1,0.3,Base / 0.3,0.5,Sub-base / 0.5,1,Subgrade",
            {1: 0.1, 2: 0.5},
            "",
        ),
        ("pavement", "0,0.1,Asphalt / 0.2,0.4,Base / 0.4,1,Subgrade", {2: 0.4}, "gap"),
        ("thin_beds", "0,1,Silty sand / 1,2,Sandy silt / 2,3,Loam", {1: 1, 2: 2}, ""),
        ("thin_beds", "2,3,Loam / 3,4,Bedrock", {3: 3}, ""),
        ("sullivan", "1,2,Dry soil / 2,3,Saturated soil / 3,4,Frozen silt", {2: 2, 3: 3}, ""),
        ("lake_ice", "0,0.1,Snow / 0.1,0.8,Ice / 0.8,3,Water", {1: 0.8}, ""),
    ],
)
def test_materials_decide_which_interface_a_boundary_is(read, site, layers, depths_m, words):
    holes, said = read(f"{LOG} / {log(layers)}", site)
    assert holes == {"B1": (40, depths_m)}
    assert words in said and bool(words) == bool(said)


@pytest.mark.parametrize(
    ("description", "material"),
    [
        ("Soft peat-stained CLAY", "clay"),
        ("SAND WITH PEAT", "sand"),
        ("Grass over peat", "peat"),
        ("Clay and peat", "clay"),
        ("Clay (no peat)", "clay"),
        ("Dark brown, wet, wood peat", "peat"),
        ("Sand, saturated", "saturated_sand"),
        ("Dry fine sands", "unsaturated_sand"),
    ],
)
def test_description_gives_its_main_material(description, material):
    assert main_material(description, ("peat", "unsaturated_sand", "saturated_sand")) == material


def test_thicknesses_add_up_in_the_order_of_the_site(read):
    wide = "Core,Distance,Base thickness (mm),Asphalt thickness (mm),Total thickness (mm)"
    long = "Core,Distance,Interface,Thickness (mm) / C1,20,2,250 / C1,20,1,150"
    for rows in (f"{wide} / C1,20,250,150,400", long):
        assert read(rows, "pavement") == ({"C1": (40, {1: 0.15, 2: 0.4})}, "")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("Hole,Distance,Base thickness (mm) / B1,20,250", "thickness of each"),
        ("Hole,Distance,Interface,Thickness (mm) / B1,20,2,250", "each interface from 1"),
        ("Hole,Distance,Interface,Depth (m AOD) / B1,20,1,97", "holds elevations"),
        ("Hole,Distance,Depth (m),Soil / B1,20,1,Asphalt / B1,20,2,Base", "depth_to="),
        (f"{LOG} / B1,20,0,1,Asphalt / B1,20,2,1,Base", "line 3: .* below its top"),
        ('"**PROJ" / "*PROJ_ID" / "7"', "AGS3"),
        (AGS.split('"GROUP","GEOL"')[0], "no GEOL group"),
        (AGS.replace('"DATA","BH1","1.90"', '"BH1","1.90"'), "line 20 does not begin with DATA"),
    ],
)
def test_table_that_cannot_give_depths_is_refused(read, rows, words):
    with pytest.raises(GprnetError, match=f"h.csv: .*{words}"):
        read(rows, "pavement")


@pytest.mark.parametrize(
    "cell",
    [
        "0",
        ">3",
        "≥ 3 m",
        "3+",
        "<0.1",
        "Refusal",
        "2.1 (refusal)",
        "no peat",
        "n/a",
        "-",
        "-9999",
        "2.5,Base not reached",
    ],
)
def test_probe_without_a_depth_is_left_out_by_name(read, cell):
    holes, said = read(f"Hole,Distance (m),Peat depth (m),Notes / P1,20,3 / P2,40,{cell}")
    assert holes == {"P1": (40, {1: 3})} and "P2: left out" in said


@pytest.mark.parametrize("cell", ["10'", "9' 12\"", "9 ft 12 in", '120"'])
def test_feet_and_inches(read, cell):
    assert read(f"Hole\tDistance (m)\tDepth / P1\t20\t{cell}") == ({"P1": (40, {1: 3.048})}, "")


@pytest.mark.parametrize(
    "closing",
    [
        "Total,60,6",
        "TOTAL:,,6",
        "Mean depth (m),30,3 / Std. dev.,14,0.1 / Max,40,3",
        ",Average,3",
        "Mittelwert,30,3",
        "Moyenne,30,3 / Écart-type,14,0.1",
        "Kokku,60,5",
        "Σ,60,6 / Total of 2 holes,60,6",
        "Итого,30,3",
        "Total number of probes,2,",
        "Probed in May by the second crew",
    ],
)
def test_closing_rows_are_no_holes(read, closing):
    holes = {"P1": (40, {1: 3}), "P2": (80, {1: 2})}
    assert read(f"{PROBES} / P2,40,2 / {closing}") == (holes, "")
    assert read(f"{PROBES} / Subtotal,20,3 / P2,40,2") == (holes, "")


def test_holes_with_names_like_statistics_are_kept(read):
    assert [*read(f"{PROBES} / Max,30,2 / SUM-1,40,2")[0]] == ["Max", "P1", "SUM-1"]


def test_last_hole_near_the_mean_of_the_others_is_kept(read):
    rows = "Hole,x,y,Depth (m) / P1,400010,300000,3 / P2,400020,300000,3 / End,400030,300000,3"
    assert read(rows, line=ON_GRID)[0]["End"] == (60, {1: 3})


def test_closing_row_is_no_point_of_a_track(tmp_path):
    (tmp_path / "t.csv").write_text("Point,Distance (m),Elevation (m)\nA,0,10\nB,50,20\nMean,25,99")
    assert apply_track(LINE, tmp_path / "t.csv", None).elevation_m[50] == pytest.approx(15)


def test_names_that_differ_in_case_or_unicode_form_are_one_hole(read):
    rows = f"{LOG} / Ba\u0308ck 1,20,0,3,Peat / B\xc4CK  1,20.0,3,4,Clay"
    assert read(rows) == ({"B\xe4ck 1": (40, {1: 3})}, "")


def test_log_is_read_again_for_another_site(tmp_path):
    path = tmp_path / "h.csv"
    path.write_text(f"{LOG}\nB1,20,0,1,Sand\nB1,20,1,3,Peat\nB1,20,3,4,Clay")
    groups = [Group(checkpoint="", site=gprnet.load_site(s), options={}) for s in ("dune", "peat")]
    fields = recording_fields([LINE], {}, merged=False, in_memory=True)
    survey = with_recorded_line(Survey(), None, **fields, name="line", group=groups[0])
    for group, depth_m in zip(groups, (1, 3), strict=True):
        survey = import_holes(with_group(survey, [1], group)[0], [1], path, Settings(), "h")[0]
        assert [m for hole in survey.holes.values() for _, m in hole.depths_m] == [depth_m]


def test_ags_file_is_placed_by_its_grid_degrees_or_chainage(read):
    to_degrees = pyproj.Transformer.from_crs(27700, 4326, always_xy=True)
    longitude, latitude = to_degrees.transform(ON_GRID.x_m, ON_GRID.y_m)
    with_gps, hole = replace(LINE, longitude=longitude, latitude=latitude), {"BH1": (40, {1: 3})}
    angles = (
        f'"{"-" * int(angle < 0)}{abs(angle) // 1:.0f}:{abs(angle) * 60 % 60 // 1:02.0f}:'
        f'{abs(angle) * 3600 % 60:06.3f}"'
        for angle in (latitude[40], longitude[40])
    )
    in_degrees = AGS.replace('"OSGB","4.00","",""', f'"LOCAL","4.00",{",".join(angles)}')
    for text in (AGS, in_degrees):
        assert read(text, line=ON_GRID) == read(text, line=with_gps) == (hole, "")
    holes, said = read(AGS.replace('"1520"', '"20"'))
    assert holes == hole and "'LOCA_CNGE' is read as the distance" in said


def test_ags_units_apply_and_coordinates_place_holes_among_lines(read, tmp_path):
    in_feet = AGS.replace('"UNIT","","m","m","",""\n', '"UNIT","","ft","ft","",""\n')
    assert read(in_feet, line=ON_GRID) == ({"BH1": (40, {1: 0.9144})}, "")
    lines = [tmp_path / "a.rd3", tmp_path / "b.rd3"]
    assert check_shared_table(tmp_path / "h.csv", "boreholes", lines, {}) == []


def test_log_that_names_its_line_once_is_not_taken_for_one_without_a_line(tmp_path):
    path, lines = tmp_path / "log.csv", [tmp_path / "a.DT1", tmp_path / "b.DT1"]
    rows = "Hole,Line,Distance (m),From (m),To (m),Lithology\nB1,a,5,0,3,Peat\n,,,3,4,Clay\n"
    path.write_text(rows)
    assert check_shared_table(path, "boreholes", lines, {}) == []
    path.write_text(rows + "B2,,9,0,2,Peat\n")
    assert "name no line" in check_shared_table(path, "boreholes", lines, {})[0]
