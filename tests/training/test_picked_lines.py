"""Loading, splitting and labelling picked lines, and scoring against their picks."""

import gc
import json
import runpy
import shutil
import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers.drawn import BASE_NS, PERIOD_NS, ZERO_NS, make_line
from helpers.picked_folder import TRACES, two_echo_line, write_picked_folder
from helpers.two_echoes import LOWER_NS, predict_two_echoes
from hypothesis import given
from hypothesis import strategies as st

import gprnet
from gprnet import GprnetError
from gprnet.nn.section.heads import SectionOutput
from gprnet.nn.section.inputs import bin_periods, make_queries
from gprnet.processing.columns import Acquisition
from gprnet.processing.scaled_site import scale_site
from gprnet.review import Review
from gprnet.training import (
    PickedLine,
    PickedLines,
    PickedLinesDataModule,
    PickScores,
    Recipe,
)
from gprnet.training.picked import labels, sources
from gprnet.training.picked.crops import PickedBatch
from gprnet.training.picked.losses import pick_loss
from gprnet.training.picked.splits import ManifestRow, read_manifest
from gprnet.training.recipe import section_recipe


@pytest.fixture
def folder(tmp_path):
    return write_picked_folder(tmp_path / "picked", range(8))


def names(parts):
    return [[line.name for line in part] for part in parts]


def test_lines_are_found_in_subfolders_and_no_samples_stay_in_memory(folder, monkeypatch):
    write_picked_folder(folder / "day 2", [8])
    gprnet.write(two_echo_line(9)[0], folder / "unpicked.nc")
    loaded = []

    def recording_read(*arguments, **options):
        loaded.append(weakref.ref(line := gprnet.read(*arguments, **options)))
        return line

    monkeypatch.setattr(sources, "read", recording_read)
    lines = PickedLines(folder, "dune")
    gc.collect()
    assert loaded and not any(line() for line in loaded)
    assert (len(lines), lines[8].name, lines[8].radargram.traces) == (9, "day 2/L8", TRACES)
    np.testing.assert_allclose(lines[8].picks[1].record_time_ns, two_echo_line(8)[1])


def test_every_faulty_file_is_named_before_training(run, folder):
    (folder / "L1.nc").write_bytes(b"not a line")
    (folder / "L2.nc").unlink()
    (folder / "L3-picks.csv").write_text("trace,record_time_ns\n9999,20\n")
    result = run("train", "dune", "--data", folder, "--out", "c")
    assert result.status == 1 and not Path("c").exists()
    assert all(text in result.err for text in ("L1.nc", "L2-picks.csv: its radar", "trace 9999"))


def test_misnamed_tables_and_picks_that_cannot_be_times_get_warnings(folder):
    (folder / "L1-picks.csv").rename(folder / "L1_picks.csv")
    (folder / "L2-picks.csv").write_text("trace,record_time_ns\n5,1.5\n6,1.6\n")
    warnings = PickedLinesDataModule(PickedLines(folder, "dune"), Recipe(), 0, 0).check_lines()
    for text in (
        "left out: 1, such as L1.nc",
        "rename it to L1-picks.csv",
        "1 of the lines, such as L2",
    ):
        assert any(text in warning for warning in warnings)


def test_a_reviewed_survey_gives_its_pins_absences_time_zero_and_site(run):
    predict_two_echoes(run)
    line = Review("out").line("a")
    line.pin(80, 1, LOWER_NS[80])
    line.mark_absent(10, 19, 1)
    line.set_time_zero(4.5)
    (picked,) = lines = PickedLines("out")
    assert (lines.site.name, picked.settings.time_zero_ns) == ("dune", 4.5)
    trace, time_ns = picked.picks[1]
    assert trace.tolist() == [*range(10, 20), 80]
    assert np.isnan(time_ns[:-1]).all() and time_ns[-1] == pytest.approx(LOWER_NS[80], abs=0.1)
    # The pin must not take part in the prediction that is scored against it.
    assert not picked.predict(gprnet.load()).picked.any()


def test_two_marks_of_absence_enclose_a_stretch_unless_a_pick_lies_between():
    rows = [(2, 1, None), (6, 1, None), (9, 1, 30.0), (12, 1, None)]
    line = PickedLine("a", lambda: [two_echo_line(0)[0]], gprnet.load_site("dune"), rows)
    assert line.picks[1].trace.tolist() == [2, 3, 4, 5, 6, 9, 12]


def test_a_split_is_seeded_complete_and_independent_of_names(folder):
    lines = PickedLines(folder, "dune")
    first = names(lines.split(0, 0.25, 0.25))
    assert [len(part) for part in first] == [4, 2, 2] and len(set().union(*first)) == 8
    assert first != names(lines.split(1, 0.25, 0.25))
    for path in [*folder.iterdir()]:
        path.rename(path.with_name(f"{9 - int(path.name[1])}{path.name}"))
    renamed = names(PickedLines(folder, "dune").split(0, 0.25, 0.25))
    assert [sorted(name[1:] for name in part) for part in renamed] == first


@pytest.mark.parametrize(("count", "sizes"), [(1, [1, 0, 0]), (2, [1, 0, 1]), (3, [1, 1, 1])])
def test_few_lines_always_leave_one_for_training(tmp_path, count, sizes):
    lines = PickedLines(write_picked_folder(tmp_path, range(count)), "dune")
    assert [len(part) for part in lines.split()] == sizes


def test_few_picks_get_a_shorter_and_gentler_default_recipe():
    few, many = (section_recipe({"steps": None}, False, stretches) for stretches in (3, 900))
    assert (few.steps, few.learning_rate, many.steps, many.learning_rate) == (100, 3e-4, 400, 1e-3)


def test_a_few_clicks_are_all_trained_on(tmp_path):
    lines = PickedLines(write_picked_folder(tmp_path, range(3), every=16), "dune")
    assert [len(part) for part in lines.split()] == [3, 0, 0]


@pytest.mark.parametrize("seed", range(6))
def test_groups_and_copies_stay_in_one_split(folder, seed):
    (folder / "manifest.csv").write_text("line,group\nL0,north\nL1.nc,North\nL2,north\n")
    gprnet.write(gprnet.read(folder / "L5.nc"), folder / "copy.nc")
    shutil.copy(folder / "L5-picks.csv", folder / "copy-picks.csv")
    for part in names(PickedLines(folder, "dune").split(seed, 0.3, 0.3)):
        assert len({"L0", "L1", "L2"} & {*part}) in (0, 3) and ("L5" in part) == ("copy" in part)


def test_a_manifest_fixes_the_splits_that_it_names(folder):
    (folder / "manifest.csv").write_text("sep=;\nLine;Split\nL6;test\nL7;Test\nL0;train\n")
    train, validation, test = names(PickedLines(folder, "dune").split())
    assert (test, len(validation), "L0" in train) == (["L6", "L7"], 1, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("line,split\nL0,train\nL0,test\n", "L0 is in two splits"),
        ("line,split,group\nL0,train,a\nL1,test,a\n", "one group or the same recording"),
        ("line,split\nL99,test\n", "no picked line 'L99'"),
        ("line,split\nL0,tset\n", "did you mean 'test'"),
        ("name,fold\nL0,1\n", "needs a header"),
    ],
)
def test_a_faulty_manifest_is_refused(folder, text, message):
    (folder / "manifest.csv").write_text(text)
    with pytest.raises(GprnetError, match=message):
        PickedLines(folder, "dune").split()


@given(st.lists(st.sampled_from([*'ab,;"\n\t #', "line", "split", "test"])).map("".join))
def test_any_manifest_is_read_or_refused_by_name(tmp_path, text):
    (path := tmp_path / "manifest.csv").write_text("line,split\n" * (len(text) % 2) + text)
    try:
        rows = read_manifest(path, ["a", "b"])
    except GprnetError as error:
        assert str(error).startswith(str(path))
    else:
        assert rows.keys() <= {"a", "b"}
        assert {*rows.values()} <= {ManifestRow(), ManifestRow("test")}


@pytest.mark.parametrize(("every", "lobe_ns"), [(1, 0.0), (1, -1.0), (32, 0.9)])
def test_labels_lie_on_the_echo_centre_in_every_varied_crop(tmp_path, every, lobe_ns):
    lines = PickedLines(write_picked_folder(tmp_path, range(2), every, lobe_ns), "dune")
    data = PickedLinesDataModule(lines, Recipe(batch_size=32), 0, 0, simulated=0)
    assert data.lobes_ns[1] == pytest.approx(lobe_ns, abs=0.2)
    for batch in map(data.batch_maker(0), range(4)):
        assert batch.time.isfinite().float().mean() > 0.9
        sample = (4 * (batch.time + 2)).nan_to_num().round().long()
        around = batch.waves.gather(2, sample + torch.arange(-3, 4))[batch.time[..., 0].isfinite()]
        assert (around.abs().argmax(1) == 3).float().mean() > 0.7


@pytest.mark.parametrize(("every", "periods"), [(1, -0.5), (32, 0)])
def test_only_a_traced_horizon_takes_its_lobe_from_the_checkpoint(
    tmp_path, monkeypatch, every, periods
):
    def half_a_period_late(view, *_):
        return view.sample(np.arange(TRACES), two_echo_line(0)[1])[None] + 2

    monkeypatch.setattr(labels, "baseline_samples", half_a_period_late)
    lines = PickedLines(write_picked_folder(tmp_path, [0], every), "dune")
    lobe_ns = PickedLinesDataModule(lines, Recipe()).lobes_ns[1]
    assert lobe_ns == pytest.approx(periods * PERIOD_NS, abs=0.2)


def test_the_loss_is_the_likelihood_summed_over_the_patterns_that_fit():
    site = gprnet.load_site("fairbanks")
    name = max(sorted(set().union(*site.horizons)), key=lambda n: len({*site.interface_indices(n)}))
    index, count = site.interface_indices(name), len(site.patterns)
    assert min(index) < 0 and len({*index}) > 2
    generator = torch.Generator().manual_seed(0)
    logits = torch.randn(count + 1, 3, generator=generator, dtype=torch.float64)
    echo = torch.randn(count, site.max_interfaces, 3, 9, generator=generator, dtype=torch.float64)
    queries = make_queries([scale_site(site, 10)], [Acquisition(1, 1, True)], 16)
    time = torch.tensor([[[bin_periods(8)[5]], [np.inf], [np.nan]]])
    batch = PickedBatch(None, queries, time, torch.tensor([index]).T, torch.ones(1, 3, count) > 0)

    def loss(logits, echo):
        output = SectionOutput(logits[1:], logits[:1], echo.log_softmax(3), *[None] * 4)
        return pick_loss(output, batch)

    prior, p = logits.softmax(0)[1:], echo.softmax(3)
    timed = sum(prior[n, 0] * p[n, k, 0, 5] for n, k in enumerate(index) if k >= 0)
    absent = sum(prior[n, 1] * (p[n, k, 1, -1] if k >= 0 else 1) for n, k in enumerate(index))
    assert loss(logits, echo).item() == pytest.approx(-(timed.log() + absent.log()).item() / 2)
    assert torch.autograd.gradcheck(loss, (logits.requires_grad_(), echo.requires_grad_()))


def test_scores_count_close_wrong_silent_and_absent_picks(dune, base):
    off_periods = [0, 0.4, 0.7, -1.2, 0]
    true_ns, profile = ZERO_NS + BASE_NS, dune.predict(base)
    rows = [(t, 1, true_ns[t] - PERIOD_NS * off) for t, off in enumerate(off_periods)]
    line = PickedLine("a", lambda: [base], dune.ground, [*rows, (50, 1, None)])
    time_ns = true_ns[:, None] - profile.time_zero_ns
    time_ns[4], ones = np.nan, np.ones_like(time_ns)
    depths = {"depth_m": 2 * ones, "depth_low_m": 1.5 * ones, "depth_high_m": 2.1 * ones}
    profile = replace(profile, time_ns=time_ns, interface_probability=0.95 * ones, **depths)
    scores = PickScores(PERIOD_NS)
    for _ in range(2):
        scores.update(profile, line)
    expected = {"picks": 5, "close": 0.4, "wrong": 0.2, "silent": 0.2, "overstated": 0.2}
    expected |= {"calibration_error": 0.2, "width": 0.3, "shown_where_absent": 1, "shift_ns": 0}
    assert {k: float(v) for k, v in scores.compute().items()} == pytest.approx(expected)


def test_a_shift_is_forgiven_only_to_a_checkpoint_that_saw_no_picks(run):
    Path("picked").mkdir()
    gprnet.write(make_line((BASE_NS, -0.15)), "picked/a.nc")
    rows = (f"{trace},{ns + ZERO_NS - 2}\n" for trace, ns in enumerate(BASE_NS))
    Path("picked/a-picks.csv").write_text("trace,record_time_ns\n" + "".join(rows))
    command = "evaluate", "--data", "picked", "--site", "dune", "--json"
    forgiven, exact = (json.loads(run(*command, *flag).out) for flag in ([], ["--exact"]))
    assert forgiven["close"] > 0.95 and forgiven["shift_ns"] == pytest.approx(2, abs=0.3)
    assert exact["close"] < 0.05 and exact["shift_ns"] == 0


@pytest.mark.parametrize("exact", [[], ["--exact"]])
def test_evaluate_agrees_with_the_reference_tool(run, reference, monkeypatch, exact):
    folder = reference / "field/quarry"
    options = "--site", folder / "site.toml"
    assert run("predict", *folder.glob("*.DT"), *options, "--no-figure").status == 0
    monkeypatch.syspath_prepend(reference.parent / "tools")
    tool = runpy.run_path(str(reference.parent / "tools/real_lines.py"))["score_picks"]
    expected = tool(folder, Path("out"), 1.8, bool(exact))
    result = run("evaluate", "--data", folder, "--period-ns", 1.8, "--json", *exact)
    assert {k: json.loads(result.out)[k] for k in expected} == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train dune --out c --data picked --preset trace", "default preset"),
        ("train dune --out c --data picked --atoms 5", "one-trace"),
        ("train dune --out c --data picked --like picked/L0.nc", "either --data"),
        ("train dune --out c --data picked --test-fraction 1", "sum to under 1"),
        ("train dune --out c --test-fraction 0.2", "give --data"),
        ("train dune --out c --data nowhere", "nowhere: no such folder"),
        ("evaluate --data picked", "give --site"),
        ("evaluate --data picked --site dune --period-ns 0", "period"),
        ("evaluate --data picked --site dune --device abacus", "device 'abacus'"),
        ("predict picked/L0.nc --device meta", "device 'meta'"),
    ],
)
def test_bad_options_are_refused(run, command, message):
    write_picked_folder("picked", range(1))
    result = run(*command.split())
    assert result.status == 1 and message in result.err
