"""What the server prepares for the page: edited sites, messages, maps, snapping and file lists."""

import socket
from pathlib import Path

import numpy as np
import pytest
from helpers.drawn import INTERVAL_NS, TRACE_INDEX, ZERO_NS, make_line
from helpers.surveys import predict

import gprnet
from gprnet.delivery import MapOptions
from gprnet.delivery.mapping import map_with_options
from gprnet.io.site_file import StackedLayer
from gprnet.review import LineReview
from gprnet.review.picture import DisplayFilters, TiledPicture
from gprnet.review.plan_view import map_state, plan_state
from gprnet.review.serving.server import _bound_socket
from gprnet.review.serving.site_form import site_state
from gprnet.review.serving.wording import PageWording
from gprnet.review.site_edits import pattern_stack, with_edited_stack
from gprnet.simulation.pulses import ricker
from gprnet.support.files import shipped_path
from gprnet.support.formatting import Units
from gprnet.support.threads import no_progress

TURF = StackedLayer(material="turf", permittivity=(8, 10), thickness_m=(0.1, 0.3))


def edited(name, change):
    """Return a shipped site after `change` has edited the layers of its deepest pattern."""
    site = gprnet.load_site(name)
    pattern = max(site.patterns, key=lambda option: option.interfaces)
    return with_edited_stack(site, pattern, change(pattern_stack(site, pattern)))


def changed(layer, **fields):
    return layer.model_copy(update=fields)


def test_unchanged_layers_leave_every_shipped_site_as_it_is():
    for path in shipped_path("datasets/sites").glob("*.toml"):
        assert edited(path, list) == gprnet.load_site(path)


@pytest.mark.parametrize(
    ("change", "stacks"),
    [
        (lambda s: [TURF, *s], ["turf uns sat", "turf uns sat clay", "turf uns"]),
        (lambda s: [*s[:2], TURF, s[2]], ["uns sat", "uns sat turf clay", "uns", "uns sat turf"]),
        (lambda s: [s[0], changed(s[2], may_lack=True)], ["uns", "uns clay"]),
        (lambda s: [*s[:2], changed(s[2], may_lack=False)], ["uns sat clay", "uns"]),
        (
            lambda s: [s[0], changed(s[1], may_lack=True), s[2]],
            ["uns sat", "uns sat clay", "uns", "uns clay"],
        ),
        (
            lambda s: [*s[:2], changed(s[2], thickness_m=(1, 2), may_lack=False), TURF],
            ["uns sat", "uns sat clay turf", "uns"],
        ),
    ],
)
def test_adding_and_removing_layers_keeps_the_other_patterns(change, stacks):
    site = edited("water_table", change)
    names = (" ".join(layer.material for layer in pattern.layers) for pattern in site.patterns)
    assert [
        n.replace("unsaturated_sand", "uns").replace("saturated_sand", "sat") for n in names
    ] == stacks


def test_renamed_layer_keeps_its_losses_and_a_pattern_keeps_its_own_thickness():
    shipped = gprnet.load_site("pavement")
    site = edited(
        "pavement", lambda s: [changed(s[0], material="mix", thickness_m=(0.1, 0.2)), *s[1:]]
    )
    assert site.materials["mix"] == shipped.materials["asphalt"] and "asphalt" not in site.materials
    assert [p.layers[0].thickness_m for p in site.patterns] == [(0.1, 0.2), (0.12, 0.35)]
    assert site.radar == shipped.radar


def test_form_shows_the_chosen_seasons_patterns():
    state = site_state(gprnet.load_site("fairbanks"), "Spring")
    assert state["pattern"] == "talik, permafrost with cryopeg" and len(state["patterns"]) == 3
    assert not any("dry" in name for name, *_ in state["bands"])


@pytest.mark.parametrize(
    ("has_radar", "message", "expected"),
    [
        (
            True,
            "it has no positions; predict it with --track",
            "it has no positions; set “Positions”",
        ),
        (False, "it has no positions; predict it with --track", "it has no positions"),
        (False, "has none; give --crs or --track", "has none; set “Coordinate system”"),
        (False, "the first is used (--trace-spacing-m replaces it)", "the first is used"),
        (True, "for depths, give --site or --permittivity LOW,HIGH", "for depths, set “Ground”"),
        (True, "has too many cells; raise --cell-m", "has too many cells"),
        (False, "--grid: matches no line", "grid: matches no line"),
        (True, f"{Path('pit', 'a--b.nc')}: is 3.21 m long", "a--b.nc: is 10.5 ft long"),
        (True, "line 10 m: 'top 2 m' is 3.21 m thick", "line 10 m: 'top 2 m' is 10.5 ft thick"),
    ],
)
def test_messages_name_controls_and_use_the_chosen_unit(has_radar, message, expected):
    wording = PageWording(has_radar, Units(feet=True), Path("pit"), ["line 10 m"])
    reply = {"task": {"error": message}, "warnings": [message], "stem": message}
    assert wording.reply(reply) == {
        "task": {"error": expected},
        "warnings": [expected],
        "stem": message,
    }


def test_pin_snaps_to_the_echo_that_the_band_leaves():
    line = make_line()
    time_ns = np.arange(line.samples) * INTERVAL_NS
    line.data[:] += 0.5 * ricker(time_ns - 25, 250) + 0.1 * ricker(time_ns - 26.5, 1200)
    picture = TiledPicture(line, 2.5)
    assert picture.nearest_echo_ns(80, 25.5) == pytest.approx(25, abs=0.3)
    filtered = picture.with_filters(DisplayFilters((1000, 3000)), ZERO_NS)
    assert filtered.nearest_echo_ns(80, 25.5) == pytest.approx(26.5, abs=0.13)


def test_pattern_that_is_shorter_than_a_stacked_column_applies(tmp_path):
    gprnet.write(make_line((30, -0.2), trace_spacing_m=0.01), tmp_path / "a.nc")
    predict(tmp_path / "out", [tmp_path / "a.nc"], "dune", teach=False)
    line = LineReview(tmp_path / "out", "a")
    line.set_pattern(42, 45, "sand only")
    assert line.profile.pattern[[5, 42, 45, 150]].tolist() == [0, 1, 1, 0]


def test_map_is_in_metres_and_its_arrow_points_to_true_north(tmp_path):
    # The line runs north for 12.72 m. At 45° east, north is to the upper left on a polar map.
    places = {"latitude": 86 + 0.08 * TRACE_INDEX / 111_689, "longitude": 45 + 0 * TRACE_INDEX}
    gprnet.write(make_line((30, -0.2), **places), tmp_path / "a.nc")
    predict(tmp_path / "out", [tmp_path / "a.nc"], teach=False)
    line = LineReview(tmp_path / "out", "a")
    line.add_hole("B1", 100, {1: 2})
    plan = plan_state(line.editor.survey)
    assert plan["tracks"]["a"][-1] == pytest.approx([159, 0, 12.72], abs=0.01)
    assert plan["holes"] == [["B1", pytest.approx(0, abs=0.01), pytest.approx(8, abs=0.01)]]
    mapped = map_with_options(
        line.editor.solve(), MapOptions(crs="EPSG:3995"), tmp_path, no_progress
    )
    assert map_state(mapped.map, line.editor.survey, Units())["north"] == pytest.approx(-45)


def test_port_is_bound_exclusively_where_the_system_would_share_it(monkeypatch):
    # Only Windows has this option, so a harmless one stands in for it.
    monkeypatch.setattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_KEEPALIVE, raising=False)
    with _bound_socket(0) as first:
        assert first.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert not first.getsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR)
        with pytest.raises(gprnet.GprnetError, match="cannot listen on port"):
            _bound_socket(first.getsockname()[1])
