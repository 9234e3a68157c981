"""Picks on one line do not degrade lines that were already correct."""

import numpy as np
import pytest
from helpers.drawn import BASE_NS, TRACE_INDEX, TRACES, ZERO_NS, make_line, record_ns
from helpers.rivals import fraction_close, write_clicks

pytestmark = pytest.mark.full_teaching


@pytest.mark.parametrize("clicks", [(80,), (20, 80, 140)])
def test_picks_below_a_brighter_echo_do_not_degrade_a_clear_line(dune, tmp_path, clicks):
    base_ns = np.full(TRACES, 24.0)
    lines = make_line((base_ns - 7, -0.3), (base_ns, -0.06)), make_line((base_ns, -0.15))
    table = write_clicks(tmp_path / "c.csv", ZERO_NS + base_ns, clicks)
    before, after = (dune.predict_together(lines, [picks, None])[1] for picks in (None, table))
    assert fraction_close(record_ns(after), ZERO_NS + base_ns) == 1
    widths_m = [(line.depth_high_m - line.depth_low_m)[:, 0] for line in (before, after)]
    assert (widths_m[1] / widths_m[0]).max() < 1.2


@pytest.mark.parametrize("clicks", [(40,), (10, 40, 70)])
def test_marking_a_clear_echo_absent_does_not_remove_it_from_another_line(dune, tmp_path, clicks):
    line, marked_ns = (
        make_line((BASE_NS, -0.15)),
        np.where(TRACE_INDEX < 100, ZERO_NS + BASE_NS, np.nan),
    )
    table = write_clicks(tmp_path / "c.csv", marked_ns, [*clicks, *range(100, TRACES)])
    marked, other = dune.predict_together([line, line], [table, None])
    assert np.isnan(marked.time_ns[100:, 0]).all()
    assert fraction_close(record_ns(other), ZERO_NS + BASE_NS) > 0.98
