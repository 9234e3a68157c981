"""After any sequence of edits, no edit is lost and all outputs hold the same solution."""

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

LINES, TRACES = st.sampled_from("abc"), st.sampled_from([5, 24, 40])
STACKS = [("sand", "clay"), ("turf", "sand", "clay"), ("sand", "loam"), ("turf", "sand", "loam")]


class Killed(BaseException):
    pass


class Edits(RuleBasedStateMachine):
    """Random edits of a survey. `state` is what it should hold after the edits so far.

    All picks are on the deepest horizon.
    """

    def __init__(self, folder):
        super().__init__()
        self.folder, self.history = folder, []
        paths = [write_line(folder / f"{name}.nc", y_m) for y_m, name in enumerate("abc")]
        predict(folder / "out", paths[:2], together=True)
        self.state = {"lines": {"a": {}, "b": {}}, "holes": {}, "stack": STACKS[0]}
        self.reopen()

    def edit(self, action, change):
        """Run an action on the survey, and apply the matching change to the expected state."""
        before = deepcopy(self.state)
        revision = self.review.editor.survey.revision
        action()
        change(self.state)
        if self.review.editor.survey.revision != revision:
            self.history.append(before)

    def line(self, name):
        """Return the name, review and deepest interface of this line, or else of the first."""
        name = name if name in self.state["lines"] else min(self.state["lines"])
        return name, self.review.line(name), len(self.state["stack"]) - 1

    @rule(name=LINES, trace=TRACES)
    def pin(self, name, trace):
        name, line, interface = self.line(name)
        self.edit(
            lambda: line.pin(trace, interface, ECHO_NS["clay"], snap=False),
            lambda state: state["lines"][name].update({trace: True}),
        )

    @rule(name=LINES, first=TRACES)
    def mark_absent(self, name, first):
        name, line, interface = self.line(name)
        self.edit(
            lambda: line.mark_absent(first, first + 3, interface),
            lambda state: state["lines"][name].update(
                dict.fromkeys(range(first, first + 4), False)
            ),
        )

    @rule(name=LINES, hole=st.sampled_from(["B1", "B2"]), depth_m=st.sampled_from([1.8, 2.0]))
    def add_or_remove_hole(self, name, hole, depth_m):
        name, line, interface = self.line(name)
        if self.state["holes"].get(hole) == (name, depth_m):
            self.edit(lambda: line.remove_hole(hole), lambda state: state["holes"].pop(hole))
        else:
            self.edit(
                lambda: line.add_hole(hole, 15 * int(hole[1]), {interface: depth_m}),
                lambda state: state["holes"].update({hole: (name, depth_m)}),
            )

    @rule(name=LINES)
    def add_or_remove_line(self, name):
        def remove(state):
            holes = {k: v for k, v in state["holes"].items() if v[0] == name}
            state.setdefault("removed", {})[name] = state["lines"].pop(name), holes
            state["holes"] = {k: v for k, v in state["holes"].items() if v[0] != name}

        if name not in self.state["lines"]:
            predict(
                self.folder / "out",
                [self.folder / f"{name}.nc"],
                site(*self.state["stack"]),
                together=True,
            )
            picks, holes = self.state.get("removed", {}).pop(name, ({}, {}))
            self.state["lines"][name], self.history = picks, []
            self.state["holes"] = holes | self.state["holes"]
            self.reopen()
        elif len(self.state["lines"]) > 1:
            self.edit(lambda: self.review.remove_line(name), remove)

    @rule(stack=st.sampled_from(STACKS))
    def change_layers(self, stack):
        self.edit(
            lambda: self.review.set_site(site(*stack)), lambda state: state.update(stack=stack)
        )

    @precondition(lambda self: self.history)
    @rule()
    def undo(self):
        self.review.undo()
        self.state = self.history.pop()

    @rule()
    def move_the_folder(self):
        self.folder = self.folder.rename(f"{self.folder}+")
        self.reopen()

    @rule()
    def reopen(self):
        self.review = Review(self.folder / "out")

    @rule(name=LINES, trace=TRACES, writes=st.integers(0, 12))
    def interrupt_a_write(self, name, trace, writes):
        """Kill the program after some writes. The pin must be stored fully or not at all."""
        name, line, interface = self.line(name)
        revision, calls = self.review.editor.survey.revision, itertools.count()

        def killable(write):
            def wrapped(*args):
                write(*args)
                if next(calls) == writes:
                    raise Killed

            return wrapped

        with (
            mock.patch.object(Path, "replace", killable(Path.replace)),
            mock.patch.object(
                SurveyDatabase, "record_exports", killable(SurveyDatabase.record_exports)
            ),
            suppress(Killed),
        ):
            line.pin(trace, interface, ECHO_NS["clay"], snap=False)
            self.review.flush()
        self.reopen()
        if self.review.editor.survey.revision != revision:
            self.history.append(deepcopy(self.state))
            self.state["lines"][name][trace] = True

    def teardown(self):
        fresh = assert_one_solution(self.folder / "out", self.folder / "client")
        assert [*fresh.lines] == sorted(self.state["lines"])
        k = len(self.state["stack"]) - 2
        for name, picks in self.state["lines"].items():
            profile = fresh.lines[name].profile
            assert profile.site.horizons[0] == [*self.state["stack"][1:]]
            pins = sorted(trace for trace, present in picks.items() if present)
            shown = np.isfinite(profile.time_ns)
            assert np.argwhere(profile.picked & shown).tolist() == [[trace, k] for trace in pins]
            assert not shown[[trace for trace in picks if trace not in pins], k].any()
            holes = {
                hole: {k + 1: m} for hole, (on, m) in self.state["holes"].items() if on == name
            }
            assert {hole.name: hole.depths_m for hole in profile.holes} == holes


def test_any_sequence_of_edits_gives_consistent_outputs(tmp_path):
    homes = (tmp_path / str(number) for number in itertools.count())
    budget = settings(max_examples=8, stateful_step_count=16, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Edits(next(homes)), settings=budget)
