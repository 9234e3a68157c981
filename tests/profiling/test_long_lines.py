"""Long lines: blocks, wider columns, and streams."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers.drawn import ALONG, BASE_NS, INTERVAL_NS, PERIOD_NS, ZERO_NS, drawn, record_ns

import gprnet
from gprnet.depths import intervals
from gprnet.models.section import passes
from gprnet.processing import columns
from gprnet.profiling import blocks
from gprnet.profiling.pipeline import profile_line
from gprnet.profiling.results import reopen
from gprnet.settings import Settings
from gprnet.training.section.corrected import corrected_line, picked_cases


def planned(profiler, line):
    return profiler.open(line, Settings()).pieces


@pytest.mark.parametrize("long_line_columns", [1000, 100_000])
def test_blocks_join_without_a_seam(dune, monkeypatch, long_line_columns):
    monkeypatch.setattr(columns, "LONG_LINE_COLUMNS", long_line_columns)
    line = drawn((22 + 5 * np.sin(np.arange(3300) / 30), -0.05), traces=3300)
    whole = dune.predict(line)
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 1)
    assert len(planned(dune, line)) > 1
    np.testing.assert_allclose(dune.predict(line).time_ns, whole.time_ns, atol=0.02)


def columns_read(profiler, line, **options):
    """The profile, and how many columns went through the network."""
    counts = []
    with profiler.network.register_forward_pre_hook(
        lambda _, given: counts.append(given[0][..., 0].numel())
    ):
        return profiler.predict(line, **options), sum(counts)


@pytest.mark.parametrize("spacing_m", [0.08, 0.02])
def test_a_long_line_shares_the_networks_work_unless_it_is_read_thoroughly(
    dune, monkeypatch, spacing_m
):
    traces = round(80 / spacing_m)
    true_ns = 22 + 5 * np.sin(np.arange(traces) * spacing_m / 2.4)
    line = drawn((true_ns, -0.15), traces=traces, trace_spacing_m=spacing_m)
    short, usual = columns_read(dune, line)
    monkeypatch.setattr(columns, "LONG_LINE_COLUMNS", 500)
    long, fewer = columns_read(dune, line)
    assert fewer < usual / 3
    np.testing.assert_allclose(record_ns(long), ZERO_NS + true_ns, atol=PERIOD_NS / 4)
    thorough = dune.predict(line, thorough=True)
    np.testing.assert_array_equal(thorough.depth_m, short.depth_m)
    assert "--thorough" in " ".join(long.warnings) and thorough.warnings == short.warnings


def test_bfloat16_serves_only_long_lines_and_hardly_moves_them(dune, base, monkeypatch):
    def read(has_bfloat16):
        monkeypatch.setattr(passes, "has_bfloat16", lambda _: has_bfloat16)
        return dune.predict(base)

    np.testing.assert_array_equal(read(True).depth_m, read(False).depth_m)
    monkeypatch.setattr(columns, "LONG_LINE_COLUMNS", 10)
    reduced, full = read(True), read(False)
    assert 0 < np.abs(reduced.time_ns - full.time_ns).max() < PERIOD_NS / 50
    np.testing.assert_allclose(reduced.interface_probability, full.interface_probability, atol=0.01)


@pytest.mark.parametrize("flags", [[], ["--thorough"]])
def test_a_long_line_is_reopened_as_it_was_read(base, run, monkeypatch, tmp_path, flags):
    monkeypatch.setattr(columns, "LONG_LINE_COLUMNS", 10)
    gprnet.write(base, tmp_path / "a.DT1")
    run("predict", "a.DT1", "--site", "dune", "--out", tmp_path, "--no-figure", *flags)
    again = profile_line(reopen(tmp_path, "a"))
    assert any("--thorough" in text for text in again.warnings) != bool(flags)
    written_m = pd.read_csv(tmp_path / "a.layers.csv").depth_m
    np.testing.assert_allclose(again.depth_m[:, 0], written_m, atol=1e-4)


def test_a_long_line_without_distances_is_stacked_wider_too(dune, monkeypatch):
    along = np.arange(1200)
    line = drawn((22 + 5 * np.sin(along / 120), -0.15), traces=1200, trace_spacing_m=None)
    usual = dune.model.prepare([line], dune.ground, Settings()).stack
    monkeypatch.setattr(columns, "LONG_LINE_COLUMNS", 10)
    assert dune.model.prepare([line], dune.ground, Settings()).stack // 2 == usual > 1


def test_a_pick_on_a_long_line_holds_at_its_own_trace(dune, monkeypatch, tmp_path):
    monkeypatch.setattr(columns, "LONG_LINE_COLUMNS", 10)
    line, picks = drawn((BASE_NS, -0.15), (BASE_NS + 9, -0.06)), tmp_path / "picks.csv"
    true_ns = ZERO_NS + BASE_NS + 9
    picks.write_text(f"trace,interface,record_time_ns\n81,1,{true_ns[81]}\n")
    profile = dune.predict(line, picks=picks)
    assert np.flatnonzero(profile.picked).tolist() == [81]
    assert record_ns(profile)[81] == pytest.approx(true_ns[81], abs=1e-3)
    np.testing.assert_allclose(record_ns(profile)[60:100], true_ns[60:100], atol=PERIOD_NS / 2)
    # Training reads short stretches of it, whose traces lie too far apart to share a column.
    assert corrected_line(*picked_cases(dune.ground, [line], [picks])).stack == 1


@pytest.mark.parametrize("traces", [9000, 23_456, 100_000])
def test_blocks_cover_a_line_in_an_even_number_of_like_lengths(dune, base, traces):
    line = replace(
        base, data=np.broadcast_to(base.data[0], (traces, base.samples)), distance_m=None
    )
    parts = [np.arange(traces)[span.around][span.inner] for span in planned(dune, line)]
    np.testing.assert_array_equal(np.concatenate(parts), np.arange(traces))
    assert len(parts) % 2 == 0 and max(map(len, parts)) < 1.4 * min(map(len, parts))


def test_depths_in_pieces_join_without_a_seam(dune, base, monkeypatch):
    line = replace(base, elevation_m=np.sin(ALONG / 40))
    whole = dune.predict(line)
    monkeypatch.setattr(intervals, "PIECE_TRACES", 50)
    monkeypatch.setattr(intervals, "PIECE_MARGIN", 65)
    pieces = dune.predict(line)
    for name in ("depth_m", "depth_low_m", "depth_high_m"):
        np.testing.assert_allclose(getattr(pieces, name), getattr(whole, name), rtol=3e-3)


def test_a_stream_follows_the_line(dune, base):
    stream = dune.stream(INTERVAL_NS, trace_spacing_m=0.08, frequency_mhz=400)
    table = pd.concat([*map(stream.push, base.data), stream.finish()])
    assert table.trace.tolist() == ALONG.tolist()
    np.testing.assert_allclose(table.depth_m, dune.predict(base).depth_m[:, 0], rtol=0.06)
