"""Sites from stacks of layers, and site files that gprnet writes."""

from pathlib import Path

import pytest
from helpers.drawn import BASE_NS, make_line
from helpers.project import ROOT
from hypothesis import given
from hypothesis import strategies as st

import gprnet
from gprnet.io.site_file import common_materials, stacked_site, write_site

PEAT, CLAY = {"material": "peat", "thickness_m": [1, 4]}, {"material": "clay"}


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("datasets/sites/*.toml")), ids=lambda path: path.stem
)
def test_written_site_loads_unchanged(path, tmp_path):
    write_site(gprnet.load_site(path), tmp_path / "other.toml")
    assert gprnet.load_site(tmp_path / "other.toml") == gprnet.load_site(path)


@given(
    name=st.text(st.characters(codec="utf-8"), min_size=1).filter(lambda text: text == text.strip())
)
def test_any_unicode_name_survives_a_round_trip(name, tmp_path):
    site = stacked_site([PEAT, {"material": name, "permittivity": 5, "top": name}], 100, 300, name)
    write_site(site, tmp_path / "a.toml")
    assert gprnet.load_site(tmp_path / "a.toml") == site


def test_optional_layer_adds_a_pattern():
    silt = {"material": "silt", "thickness_m": [0.2, 1], "may_lack": True}
    site = stacked_site([PEAT, silt, CLAY | {"may_lack": True, "top": "till"}], 100, 300)
    assert [pattern.name for pattern in site.patterns] == [
        "peat over silt over clay",
        "peat over clay",
        "peat over silt",
    ]
    assert site.horizons == [["silt", "till"], ["till"], ["silt"]]
    assert site.materials["peat"].permittivity == tuple(common_materials()["peat"]["permittivity"])


@pytest.mark.parametrize(
    ("layers", "words"),
    [
        ([PEAT], "2 to 16 layers"),
        ([CLAY, PEAT], "'clay' needs a thickness"),
        ([PEAT, {"material": "cley"}], "clay"),
        ([PEAT, PEAT | {"permittivity": 3}], "two ranges"),
        ([PEAT | {"thickness_m": [40, 50]}, CLAY], "past radar.window_ns"),
    ],
)
def test_invalid_layer_stack_is_refused(layers, words):
    with pytest.raises(gprnet.GprnetError, match=words):
        stacked_site(layers, 100, 300)


def test_site_command_lists_materials_and_never_overwrites_a_file(run):
    gprnet.write(make_line((BASE_NS, -0.15)), "a.nc")
    assert "concrete" in (listed := run("site").out) and "FHWA" in listed
    command = "site", "dry sand:0.5,2", "till?::8,14", "--like", "a.nc"
    assert run(*command).status == 0 and run("predict", "a.nc", "--site", "site.toml").status == 0
    site, before = gprnet.load_site("site.toml"), Path("site.toml").read_text()
    assert (site.materials["till"].permittivity, len(site.patterns)) == ((8, 14), 2)
    assert "exists already" in run(*command).err and Path("site.toml").read_text() == before
