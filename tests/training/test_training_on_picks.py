"""`train --data`: what it learns, its checkpoint, its logs, and weak checkpoints."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers.drawn import record_ns
from helpers.picked_folder import two_echo_line, write_picked_folder
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import gprnet
from gprnet.review import Review
from gprnet.support.files import sha256
from gprnet.training import PickedLines, evaluate

LOBE_NS = -1.0
BRIEF = "--steps", 4, "--batch-size", 16


def card_of(folder):
    return json.loads(Path(folder, "card.json").read_text())


def test_a_trained_folder_is_complete_honestly_scored_and_logged(run):
    write_picked_folder("picked", range(4), lobe_ns=LOBE_NS)
    write_picked_folder("other", [7], lobe_ns=LOBE_NS)
    options = "--steps", 40, "--batch-size", 16, "--learning-rate", 0.001
    result = run("train", "dune", "--data", "picked", *options, "--out", "c")
    card, printed = card_of("c"), dict(row.split(None, 1) for row in result.out.splitlines())
    scores = card["scores"]
    assert scores["close"] > 0.9 and max(scores["close_at_start"], scores["chance_close"]) < 0.1
    assert card["lobes"] == [{"horizon": 1, "lobe_ns": pytest.approx(LOBE_NS, abs=0.2)}]
    assert card["calibration"]["stated"] != [1, 0]
    hashes = {line["name"]: line["file_sha256"] for line in card["data"]}
    assert hashes == {f"L{n}": sha256(f"picked/L{n}.nc") for n in range(4)}
    again = PickedLines("picked", "dune", "c/splits.csv").split(seed=5)
    assert [line.name for part in again for line in part] == [*hashes]

    log = EventAccumulator("c/logs").Reload()
    assert [event.step for event in log.Scalars("validation/close")] == [*range(0, 41, 2)]
    assert log.Scalars("loss/train")[-1].step == 40
    assert {*log.Tags()["images"]} == {
        f"{s}/{f}" for s in ("validation", "test") for f in ("picks", "reliability")
    }
    assert log.PluginTagToContent("hparams")
    for name in ("close", "wrong", "silent", "overstated", "width"):
        assert log.Scalars(f"test/{name}")[-1].value == pytest.approx(float(printed[name]))

    # The card and the weights are enough, wherever they lie.
    line, true_ns = two_echo_line(7)
    original_ns = record_ns(gprnet.load("c").predict(line))
    Path("copy").mkdir()
    for name in ("card.json", "weights.safetensors"):
        shutil.move(Path("c", name), "copy")
    np.testing.assert_array_equal(record_ns(gprnet.load("copy").predict(line)), original_ns)
    assert np.median(original_ns - true_ns) == pytest.approx(LOBE_NS, abs=0.3)
    assert evaluate("copy", again[2])["close"] == scores["close"]

    compare = "evaluate", "--checkpoint", "copy", "--checkpoint", "general", "--data"
    result = run(*compare, "other", "--json", "--figure", "worst.png")
    tuned, general = json.loads(result.out)["compared"]
    assert tuned["exact"] and tuned["lines"]["L7"]["close"] > 0.9 and general["wrong"] > 0.9
    assert "warning" not in result.err and Path("worst.png").is_file()
    assert "trained or chosen on 3 of these 4 lines" in run(*compare, "picked").err
    unseen = json.loads(run(*compare, "picked", "--unseen", "--json").out)
    assert [*unseen["lines"]] == [again[2][0].name]

    # The cached evidence keeps the lobe, and further picks on that lobe measure it again.
    assert run("predict", "other/L7.nc", "--checkpoint", "copy", "--no-figure").status == 0
    review = Review("out")
    review.line("L7").pin(30, 1, true_ns[30] + LOBE_NS)
    profile = review.line("L7").profile
    assert np.median(record_ns(profile) - true_ns) == pytest.approx(LOBE_NS, abs=0.3)


def test_calibration_on_picks_changes_probabilities_but_never_what_is_shown(base):
    profiler = gprnet.load(site="dune")
    before, card = profiler.predict(base), profiler.model.card
    calibration = card.calibration.model_copy(update={"stated": (0.2, -3)})
    profiler.model.card = card.model_copy(update={"calibration": calibration})
    after = profiler.predict(base)
    np.testing.assert_array_equal(after.time_ns, before.time_ns)
    assert after.interface_probability.max() < 0.2 < before.interface_probability.min()


def test_like_with_picks_names_the_same_data(run):
    write_picked_folder("picked", range(2))
    files = [
        f"--{o}=picked/L{n}{e}"
        for n in (0, 1)
        for o, e in [("like", ".nc"), ("picks", "-picks.csv")]
    ]
    assert run("train", "dune", *files, *BRIEF, "--out", "a").status == 0
    assert "done already" in run("train", "dune", "--data", "picked", *BRIEF, "--out", "a").err
    write_picked_folder("picked", range(1), lobe_ns=0.5)
    assert (
        "another checkpoint" in run("train", "dune", "--data", "picked", *BRIEF, "--out", "a").err
    )


def test_train_takes_a_line_in_memory_with_a_site_of_many_patterns(tmp_path, autumn):
    (table := tmp_path / "mine.csv").write_text(
        "trace,interface,record_time_ns\n10,1,60\n100,1,60\n"
    )
    with pytest.warns(UserWarning, match="too few picks"):
        tuned = gprnet.train("fairbanks", tmp_path / "c", like=autumn[:1], picks=[table], steps=2)
    assert tuned.predict(autumn[0]).time_ns.shape == (autumn[0].traces, 5)


def test_an_interrupted_run_resumes_to_the_same_checkpoint_and_refuses_other_steps(run):
    write_picked_folder("picked", range(3))
    options = {"data": "picked", "steps": 8, "batch_size": 16}
    steps = []

    def stop_at_five(stage, done, total):
        steps.extend([done] * (stage == "training"))
        if stage == "training" and steps == [1, 2, 3, 4, 5]:
            raise KeyboardInterrupt

    with pytest.raises((KeyboardInterrupt, SystemExit)):
        gprnet.train("dune", "stopped", progress=stop_at_five, **options)
    result = run("train", "dune", "--data", "picked", *BRIEF, "--out", "stopped")
    assert result.status == 1 and "unfinished run with --steps 8" in result.err
    gprnet.train("dune", "stopped", progress=stop_at_five, **options)
    gprnet.train("dune", "whole", **options)
    assert steps[5:] == [5, 6, 7, 8] and card_of("whole")["scores"]["saved_step"] > 4
    assert card_of("stopped") == card_of("whole")


def test_harmful_training_keeps_the_starting_weights(run):
    write_picked_folder("picked", range(3))
    for path in Path("picked").glob("*.csv"):
        upper_ns = two_echo_line(int(path.name[1]))[1] - 18
        path.write_text(
            "trace,record_time_ns\n" + "".join(f"{t},{ns}\n" for t, ns in enumerate(upper_ns))
        )
    command = "train", "dune", "--data", "picked", *BRIEF, "--learning-rate"
    assert "diverged" in run(*command, 1000, "--out", "diverged").err
    assert "starting weights are kept" in run(*command, 5, "--out", "c").err
    assert sha256("c/weights.safetensors") == gprnet.load().model.card.weights_sha256


def test_scg_fits_only_the_heads_of_the_section_network(run):
    write_picked_folder("picked", range(3))
    options = "--optimizer", "scg", "--steps", 6, "--batch-size", 16
    assert run("train", "dune", "--data", "picked", *options, "--out", "c").status == 0
    before, after = (gprnet.load(name).network.state_dict() for name in ("general", "c"))
    changed = {name[:3] for name in before if not torch.equal(before[name], after[name])}
    assert changed == {"nn1", "nn2"}
    losses = [event.value for event in EventAccumulator("c/logs").Reload().Scalars("loss/train")]
    assert losses[-1] < 0.7 * losses[0]


def test_a_checkpoint_from_random_weights_that_learned_nothing_says_so(run):
    write_picked_folder("picked", range(2))
    options = "--from-scratch", "--steps", 1, "--batch-size", 16, "--learning-rate", 1e-6
    assert "is weak" in run("train", "dune", "--data", "picked", *options, "--out", "c").err
    assert "is weak" in run("predict", "picked/L0.nc", "--checkpoint", "c", "--no-figure").err
    assert "The checkpoint is weak" in Review("out").report()


def test_agreeing_neighbours_do_not_make_a_weak_checkpoint_certain(run, autumn):
    options = "--preset", "classic", "--steps", 20, "--scans", 512, "--batch-size", 16
    result = run("train", "fairbanks", *options, "--out", "c")
    scores = card_of("c")["scores"]
    assert "where chance gives" in result.err and "pattern_accuracy_at_start" in result.out
    assert scores["chance_pattern_accuracy"] == pytest.approx(2 / 7, abs=1e-4)
    profile = gprnet.load("c").predict(autumn[0], "autumn")
    assert "is weak" in profile.warnings[0] and np.nanmax(profile.pattern_probability) < 0.6
    assert np.nanmax(profile.interface_probability) < 0.6
    log = EventAccumulator("c/logs").Reload()
    assert [event.step for event in log.Scalars("loss/validation")] == [*range(1, 21)]
    assert log.Scalars("test/pattern_accuracy")[-1].value == pytest.approx(
        scores["pattern_accuracy"]
    )


def test_a_checkpoint_that_has_lost_its_lesson_says_so(tmp_path, dune):
    line, _ = two_echo_line(0)
    dune.teach([line], write_picked_folder(tmp_path, [0], 16) / "L0-picks.csv").save(tmp_path / "c")
    assert gprnet.load(tmp_path / "c").warnings == []
    (tmp_path / "c/lesson.safetensors").unlink()
    assert "lacks its lesson" in gprnet.load(tmp_path / "c").predict(line).warnings[0]
