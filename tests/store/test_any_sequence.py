"""After any sequence of edits, nothing is lost and every output holds one solution."""

import itertools
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from unittest import mock

import numpy as np
from helpers.surveys import ECHO_NS, assert_one_solution, predict, site, write_line
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule, run_state_machine_as_test

from gprnet.review import Review
from gprnet.store.database import SurveyDatabase
from gprnet.teaching import training

LINES, TRACES = st.sampled_from("abc"), st.sampled_from([5, 24, 40])
STACKS = [("sand", "clay"), ("turf", "sand", "clay"), ("sand", "loam"), ("turf", "sand", "loam")]


class Killed(BaseException):
    pass


class Edits(RuleBasedStateMachine):
    """`said` is what the user has said so far. The picks are all on the deepest horizon."""

    def __init__(self, home):
        super().__init__()
        self.home, self.history = home, []
        paths = [write_line(home / f"{name}.nc", y_m) for y_m, name in enumerate("abc")]
        predict(home / "out", paths[:2], together=True)
        self.said = {"lines": {"a": {}, "b": {}}, "holes": {}, "stack": STACKS[0]}
        self.reopen()

    def edit(self, act, change):
        before = deepcopy(self.said)
        revision = self.review.editor.survey.revision
        act()
        change(self.said)
        if self.review.editor.survey.revision != revision:
            self.history.append(before)

    def line(self, name):
        name = name if name in self.said["lines"] else min(self.said["lines"])
        return name, self.review.line(name), len(self.said["stack"]) - 1

    @rule(name=LINES, trace=TRACES)
    def pin(self, name, trace):
        name, line, interface = self.line(name)
        self.edit(
            lambda: line.pin(trace, interface, ECHO_NS["clay"], snap=False),
            lambda said: said["lines"][name].update({trace: True}),
        )

    @rule(name=LINES, first=TRACES)
    def mark_absent(self, name, first):
        name, line, interface = self.line(name)
        self.edit(
            lambda: line.mark_absent(first, first + 3, interface),
            lambda said: said["lines"][name].update(dict.fromkeys(range(first, first + 4), False)),
        )

    @rule(name=LINES, hole=st.sampled_from(["B1", "B2"]), depth_m=st.sampled_from([1.8, 2.0]))
    def add_or_remove_hole(self, name, hole, depth_m):
        name, line, interface = self.line(name)
        if self.said["holes"].get(hole) == (name, depth_m):
            self.edit(lambda: line.remove_hole(hole), lambda said: said["holes"].pop(hole))
        else:
            self.edit(
                lambda: line.add_hole(hole, 15 * int(hole[1]), {interface: depth_m}),
                lambda said: said["holes"].update({hole: (name, depth_m)}),
            )

    @rule(name=LINES)
    def add_or_remove_line(self, name):
        def remove(said):
            holes = {k: v for k, v in said["holes"].items() if v[0] == name}
            said.setdefault("removed", {})[name] = said["lines"].pop(name), holes
            said["holes"] = {k: v for k, v in said["holes"].items() if v[0] != name}

        if name not in self.said["lines"]:
            predict(
                self.home / "out",
                [self.home / f"{name}.nc"],
                site(*self.said["stack"]),
                together=True,
            )
            picks, holes = self.said.get("removed", {}).pop(name, ({}, {}))
            self.said["lines"][name], self.history = picks, []
            self.said["holes"] = holes | self.said["holes"]
            self.reopen()
        elif len(self.said["lines"]) > 1:
            self.edit(lambda: self.review.remove_line(name), remove)

    @rule(stack=st.sampled_from(STACKS))
    def change_layers(self, stack):
        self.edit(lambda: self.review.set_site(site(*stack)), lambda said: said.update(stack=stack))

    @precondition(lambda self: self.history)
    @rule()
    def undo(self):
        self.review.undo()
        self.said = self.history.pop()

    @rule()
    def move_the_folder(self):
        self.home = self.home.rename(f"{self.home}+")
        self.reopen()

    @rule()
    def reopen(self):
        self.review = Review(self.home / "out")

    @rule(name=LINES, trace=TRACES, writes=st.integers(0, 12))
    def interrupt_a_write(self, name, trace, writes):
        """The pin is stored whole or not at all, wherever the program ends."""
        name, line, interface = self.line(name)
        revision, calls = self.review.editor.survey.revision, itertools.count()

        def fragile(write):
            def wrapped(*given):
                write(*given)
                if next(calls) == writes:
                    raise Killed

            return wrapped

        with (
            mock.patch.object(Path, "replace", fragile(Path.replace)),
            mock.patch.object(
                SurveyDatabase, "record_exports", fragile(SurveyDatabase.record_exports)
            ),
            suppress(Killed),
        ):
            line.pin(trace, interface, ECHO_NS["clay"], snap=False)
            self.review.flush()
        self.reopen()
        if self.review.editor.survey.revision != revision:
            self.history.append(deepcopy(self.said))
            self.said["lines"][name][trace] = True

    def teardown(self):
        fresh = assert_one_solution(self.home / "out", self.home / "client")
        assert [*fresh.lines] == sorted(self.said["lines"])
        k = len(self.said["stack"]) - 2
        for name, picks in self.said["lines"].items():
            profile = fresh.lines[name].profile
            assert profile.site.horizons[0] == [*self.said["stack"][1:]]
            pins = sorted(trace for trace, is_there in picks.items() if is_there)
            shown = np.isfinite(profile.time_ns)
            assert np.argwhere(profile.picked & shown).tolist() == [[trace, k] for trace in pins]
            assert not shown[[trace for trace in picks if trace not in pins], k].any()
            holes = {hole: {k + 1: m} for hole, (on, m) in self.said["holes"].items() if on == name}
            assert {hole.name: hole.depths_m for hole in profile.holes} == holes


def test_any_sequence_of_edits_leaves_one_solution(tmp_path, monkeypatch):
    # A brief lesson takes every path that a long one does.
    monkeypatch.setattr(training, "STEPS_BY_GROUPS", ((0, 1), (12, 12)))
    homes = (tmp_path / str(number) for number in itertools.count())
    budget = settings(max_examples=8, stateful_step_count=16, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Edits(next(homes)), settings=budget)
