"""Long lines: processing in blocks, independence of length, and streams."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers.drawn import INTERVAL_NS, TRACE_INDEX, make_line

import gprnet
from gprnet.depths import intervals
from gprnet.interpretation import blocks
from gprnet.models.section.tiles import ONE_PASS
from gprnet.settings import Settings


def planned_blocks(profiler, line):
    return profiler.load_inputs(line, Settings()).pieces


def test_block_boundaries_do_not_change_the_times(dune, monkeypatch):
    line = make_line((22 + 5 * np.sin(np.arange(3300) / 30), -0.05), traces=3300)
    whole = dune.predict(line)
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 1)
    assert len(planned_blocks(dune, line)) > 1
    np.testing.assert_allclose(dune.predict(line).time_ns, whole.time_ns, atol=0.02)


def repeat_traces(line, traces):
    return replace(line, data=line.data[np.arange(traces) % line.traces], distance_m=None)


@pytest.mark.parametrize(
    ("traces", "names"),
    [
        (192, ("time_ns", "depth_m")),
        # An interval varies a little within a tile, so these repeats are one tile's step long.
        (ONE_PASS.step, ("time_ns", "depth_m", "depth_low_m", "depth_high_m")),
    ],
)
def test_line_of_several_blocks_gives_the_same_result_as_a_short_line(dune, traces, names):
    time_ns = 22 + 5 * np.sin(2 * np.pi * np.arange(traces) / traces)
    unit = make_line((time_ns, -0.15), traces=traces)
    line = repeat_traces(unit, 45 * traces)
    assert len(planned_blocks(dune, line)) > 1
    short, long = dune.predict(repeat_traces(unit, 3 * traces)), dune.predict(line)
    assert long.warnings == short.warnings
    for name in names:
        # The first and last repeats have neighbours on one side only.
        repeats = getattr(long, name).reshape(-1, traces)[1:-1]
        assert np.abs(repeats / getattr(short, name)[traces : 2 * traces, 0] - 1).max() < 0.01


def test_gprmax_line_has_the_same_patterns_at_any_length(reference):
    unit = gprnet.read(reference / "gprmax/line/line.DT1")
    profiler = gprnet.load(site="fairbanks")
    short, long = (profiler.predict(repeat_traces(unit, n), "autumn") for n in (960, 8640))
    assert np.mean(long.pattern.reshape(-1, 960) == short.pattern) >= 0.9


def test_thorough_option_is_accepted_and_changes_nothing(dune, base):
    thorough = dune.predict(base, thorough=True)
    np.testing.assert_array_equal(thorough.depth_m, dune.predict(base).depth_m)


@pytest.mark.parametrize("traces", [9000, 23_456, 100_000])
def test_line_is_split_into_an_even_number_of_similar_blocks(dune, base, traces):
    line = replace(
        base, data=np.broadcast_to(base.data[0], (traces, base.samples)), distance_m=None
    )
    parts = [np.arange(traces)[span.padded][span.inner] for span in planned_blocks(dune, line)]
    np.testing.assert_array_equal(np.concatenate(parts), np.arange(traces))
    assert len(parts) % 2 == 0 and max(map(len, parts)) < 1.4 * min(map(len, parts))


def test_depth_conversion_in_pieces_matches_the_whole_line(dune, base, monkeypatch):
    line = replace(base, elevation_m=np.sin(TRACE_INDEX / 40))
    whole = dune.predict(line)
    monkeypatch.setattr(intervals, "PIECE_TRACES", 50)
    monkeypatch.setattr(intervals, "PIECE_MARGIN", 65)
    pieces = dune.predict(line)
    for name in ("depth_m", "depth_low_m", "depth_high_m"):
        np.testing.assert_allclose(getattr(pieces, name), getattr(whole, name), rtol=3e-3)


def test_stream_matches_the_prediction_of_the_whole_line(dune, base):
    stream = dune.stream(INTERVAL_NS, trace_spacing_m=0.08, frequency_mhz=400)
    table = pd.concat([*map(stream.push, base.data), stream.finish()])
    assert table.trace.tolist() == TRACE_INDEX.tolist()
    np.testing.assert_allclose(table.depth_m, dune.predict(base).depth_m[:, 0], rtol=0.06)
