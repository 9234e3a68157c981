"""The stage cache saves time and changes no result."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers.project import ROOT

import gprnet
from gprnet.interpretation.cache import Codec, StageCache
from gprnet.models.section.model import SectionModel
from gprnet.observations import Picks
from gprnet.settings import Settings
from gprnet.simulation.lines import simulate_line
from gprnet.tracking.guidance import Guidance
from gprnet.tracking.solver import solve


@pytest.mark.parametrize("model", ["section", "trace", "classic"])
def test_cached_and_fresh_evidence_give_the_same_solution(
    model, dune, base, fairbanks, autumn, tmp_path
):
    profiler, line = (dune, base) if model == "section" else (fairbanks, autumn[0])
    if model == "classic":
        profiler = gprnet.load(ROOT / "tests/stored/v1/classic")
        line = simulate_line(profiler.ground, profiler.model.card.survey, 30, seed=3)[0]
    inputs = profiler.load_inputs(line, Settings())
    fresh = replace(inputs, cache=StageCache(tmp_path)).evidence(inputs.pieces[0])
    assert (fresh.second_prediction is not None) == (model == "classic")
    cached = replace(inputs, cache=StageCache(tmp_path), model=None).evidence(inputs.pieces[0])
    for guidance in (Guidance(), Guidance(Picks.from_times({(20, 1): 18.0}))):
        horizons = solve(fresh, guidance)
        assert horizons.shown.any()
        np.testing.assert_equal(vars(solve(cached, guidance)), vars(horizons))


def test_cached_evidence_of_the_largest_site_is_under_8_kb_per_trace(autumn, tmp_path):
    inputs = gprnet.load(site="fairbanks").load_inputs(autumn[0], Settings())
    replace(inputs, cache=StageCache(tmp_path)).evidence(inputs.pieces[0])
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 8000 * inputs.line.traces


@pytest.mark.parametrize(
    "damage",
    [
        lambda raw: b"",
        lambda raw: raw[: len(raw) // 2],
        lambda raw: raw[:200] + b"x" * 9 + raw[209:],
    ],
)
def test_damaged_cache_entry_is_recomputed(run, base, damage, monkeypatch):
    gprnet.write(base, "a.nc")
    Path("p.csv").write_text("trace,record_time_ns\n0,27\n")
    command = "predict", "a.nc", "--site", "dune", "--picks", "p.csv", "--no-figure"
    assert run(*command).status == 0
    table = Path("out/a.layers.csv").read_bytes()
    entries = sorted(Path("out/cache").iterdir())
    assert [path.suffix for path in entries] == [".evidence-0", ".lesson", ".map-0", ".tracks"]
    for path in entries:
        path.write_bytes(damage(path.read_bytes()))
    assert "up to date" in run(*command).out and Path("out/a.layers.csv").read_bytes() == table
    monkeypatch.setattr(SectionModel, "evidence", lambda *_: pytest.fail("it is in the cache"))
    entries[-1].unlink()
    assert "up to date" in run(*command).out


@pytest.mark.parametrize(
    ("is_saved", "lines", "columns", "is_kept"),
    [
        (True, (1, 2, 3), 3000, True),
        (True, (1, 1, 1), 3000, False),
        (False, (1, 1, 1), 3000, True),
        (False, (1, 2, 3), 5000, False),
    ],
)
def test_memory_holds_many_short_lines_but_few_saved_blocks_of_a_long_one(
    tmp_path, is_saved, lines, columns, is_kept
):
    cache, codec = StageCache(tmp_path), Codec(list, list) if is_saved else None
    first, *_ = [cache.get(n, f"block-{i}", "", list, codec, columns) for i, n in enumerate(lines)]
    assert (cache.get(1, "block-0", "", list, codec, columns) is first) == is_kept
