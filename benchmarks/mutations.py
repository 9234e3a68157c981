"""Switch off each stage in turn, and print the first test that fails. Exit with 1 if none does.

python benchmarks/mutations.py [word ...]

With words, only the mutations whose test file or target contains one of them are run.
"""

import contextlib
import io
import multiprocessing
import sys
from unittest import mock

import numpy as np
import pytest
import torch
from common import ROOT

from gprnet.models.section.tiles import FOUR_PASSES
from gprnet.support.pieces import overlapping_pieces
from gprnet.tracking.hmm import NO_DIPS


def first_argument(*args, **_):
    return args[0]


def second_argument(*args, **_):
    return args[1]


def without_margins(cuts, traces, _):
    return overlapping_pieces(cuts, traces, 0)


# For each tests/*/test_NAME.py: targets inside gprnet, and the replacements that it should detect.
MUTATIONS = {
    "tracker": {
        "tracking.solver.choose_patterns": lambda evidence, *_: evidence.pattern,
        "tracking.solver.pattern_support": lambda evidence, *_: 1 + 0 * evidence.pattern,
        "tracking.tracks._track_interface": lambda _, p, __: p / p.sum(1, keepdims=True),
        "tracking.tracks.expected_slope": lambda track: np.zeros(len(track)),
        "tracking.waveforms.Waveforms.dips": NO_DIPS,
        "tracking.tracks.follow_pins": lambda *_: None,
        "tracking.pins._echo_weights": lambda likelihood, *_: np.ones(len(likelihood)),
        "tracking.pins.LEAP_WANDER": 99,
        "tracking.solver.tie_to_picks": second_argument,
        "tracking.tracks.CROSSING_FACTOR": 1e3,
        "tracking.tracks.TOO_THICK_FACTOR": 1,
        "tracking.readout.whole_stretches": lambda margin: margin > 0,
        "tracking.order.MIN_DELAY_FACTOR": 0,
        "tracking.readout.blend_shared_error": lambda _, track, __: track.posterior,
    },
    "reflectors": {
        "discovery.reflectors.MAX_SCORE_LOSS": 1e9,
        "discovery.reflectors.MAX_COLUMN_SCORE": 9,
        "discovery.reflectors.MIN_SURE_EXCESS": 0,
        "discovery.matching.overlap": lambda *_: False,
        "discovery.matching.MATCHING_FRACTION": 0.4,
    },
    "horizons": {
        "interpretation.discovered.line.join_along_line": first_argument,
        "discovery.matching.MIN_AGREEMENT": 1e9,
        "discovery.naming._claim": lambda *_: "",
        "interpretation.discovered.interfaces.without_interface": first_argument,
    },
    "plate": {
        "models.section.preparation.with_surface_echo": second_argument,
        "models.section.evidence._below_surface": first_argument,
        "tracking.atoms.time_raised_echoes": first_argument,
        "depths.velocities._with_surface": second_argument,
        "depths.plate._spreading_power": lambda *_: (1, 0),
    },
    "slices": {
        "slices.cube.equalize": lambda *_: None,
        "slices.cube.without_lag": first_argument,
        "slices.cube.seems_mirrored": lambda _: False,
    },
    "sections": {
        "survey.dips._line_directions": lambda _, place_m: np.zeros(len(place_m)),
        "interpretation.views.depth_line.DepthLine.migrated": first_argument,
    },
    "teaching": {
        "teaching.pick_model.with_term": first_argument,
        "teaching.training.find_lobe": lambda *_: (0.0, 0.0),
        "teaching.training.outlier_groups": lambda _: np.zeros(0, int),
    },
    "together": {
        "interpretation.groups.with_neighbours": first_argument,
        "joining.beliefs.NO_ECHO_FLOOR": 0.05,
    },
    "stages": {
        "processing.clipping.restore_peaks": lambda traces, _: (
            traces,
            np.zeros(len(traces), bool),
        ),
        "processing.clipping.remove_wow": first_argument,
        "processing.calibration.inconsistent_scans": lambda traces: np.zeros(len(traces), bool),
        "tracking.solver.merge_second_prediction": lambda solution: solution.evidence,
        "tracking.readout.platt_scale": first_argument,
        "tracking.atoms._refit_outliers": lambda *args: args[2],
        "nn.section.network._MAX_TRACE_TIME_WEIGHT": 1,
        "interpretation.tracked.penetration_time_ns": lambda *_: None,
    },
    "general": {
        "processing.direct_wave.DirectWave.match_first_breaks": lambda wave, traces, _: (
            wave.onset + 0 * traces[:, 0]
        )
    },
    "calibration": {"training.section.calibration._interval_cost": lambda *_: 0},
    "retiming": {"models.section.tiles.FOUR_PASSES": FOUR_PASSES._replace(period_factors=(1,) * 4)},
    "long_lines": {
        "interpretation.blocks.overlapping_pieces": without_margins,
        "depths.intervals.overlapping_pieces": without_margins,
    },
    "profiling": {
        "nn.multiples.torch.linalg.solve": lambda _, products: 0 * products,
        "site.Site.in_season": lambda site, _: [True] * len(site.patterns),
    },
    "depths": {
        "depths.intervals.vertical_depths_m": second_argument,
        "tracking.solver.fit_echoes": first_argument,
        "depths.velocity_model.VelocityModel._fit_local_fraction": lambda *_: 0.3068,
        "tracking.solver.hole_pins": lambda *_: {},
        "depths.velocities._find_ties": lambda _: [],
        "depths.conversion._tie_to_holes": first_argument,
    },
    "compositing": {
        "compositing.alignment.Bands.echoes": lambda bands, *rows: bands.traces(*rows),
        "compositing.alignment._independent_step": lambda *_: 1,
    },
    "bedded_ground": {
        "compositing.matching._match_echoes": lambda *_: None,
        "compositing.matching.balancing_gains": lambda _, __, noise: np.ones(noise.shape),
        "compositing.alignment._MIN_DRIFT_PERIODS": 1e9,
        "compositing.alignment._WET_GROUND_INDEX": 0,
        "compositing.ringing._steady_tone": lambda flat, _: 0 * flat,
        "compositing.ringing._pulse_fraction": lambda flat, *_, **__: 0 * flat,
        "compositing.ringing._shared_fractions": lambda _, flat: 0 * flat,
        "compositing.ringing.Ringing.subtract_changes": lambda *_: None,
        "nn.compositor.echo_probability": lambda scans, *_: torch.ones_like(scans),
    },
    "nn": {
        "nn.compositor.signal_probability": lambda power, *_: torch.ones_like(power),
        "nn.compositor.MIN_REPLACING_POWER": 1e9,
        "nn.compositor.position_weights": lambda scans: 1 + 0 * scans[..., 0],
        "nn.adaptive.AdaptiveTransform._fit_jointly": lambda *args: args[2],
    },
    "clutter": {
        "clutter.surface.SurfaceModel.subsurface": second_argument,
        "clutter.surface.SurfaceModel._delays": lambda _, spectra: np.zeros(len(spectra)),
        "clutter.height.bounce_height_m": lambda *_: None,
        "clutter.report.standardize": lambda magnitudes, *_: magnitudes,
        "clutter.report.false_alarm_threshold": lambda *_: 2.5,
        "clutter.intervals._track_scales": lambda sums: (np.inf, len(sums)),
        "clutter.standardize.RunningStandardizer._restart": lambda *_: None,
    },
    "inputs": {"clutter.height.measured_time_zero_ns": lambda *_: None},
    "diffractions": {
        "depths.velocities.sounding_measurements": lambda *_: [],
        "depths.point_echo.antenna_pattern": lambda aside, *_: 1 + 0j * aside[:, None],
        "depths.point_echo._focus": lambda spectra, _, __, start: (start, spectra),
        "depths.point_echo.MIN_LIMB_PERIODS": 0,
        "depths.point_echo._index_error": lambda *_: 0.0,
    },
    "survey": {
        "depths.velocities._pool_priors": second_argument,
        "survey.crossovers.Misties.local_error_m": lambda _, cells, __: np.zeros(len(cells)),
    },
    "picked_lines": {
        "training.picked.labels.find_lobe": lambda *_: (0.0, 0.0),
        "teaching.labels.MAX_EXTENSION": 0,
        "training.picked.labels.TRACED_FRACTION": 2,
    },
    "training_on_picks": {
        "training.picked.finishing.fit_platt": lambda *_: (1.0, 0.0),
        "training.learner.Learner.on_train_end": lambda _: None,
        "models.trace.evidence.shared_error_of_guesses": lambda _: 0.0,
    },
    "review": {"review.serving.server._check_request": lambda *_: None},
}


def failing_test(file, target):
    """Run a test file with one target replaced, and return the first failed test's id, or None."""
    failed = []

    class FailureRecorder:
        def pytest_runtest_logreport(self, report):
            failed.extend([report.nodeid] * report.failed)

    with (
        mock.patch(f"gprnet.{target}", MUTATIONS[file][target]),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        pytest.main(
            ["-xq", "-n0", "--tb=no", str(next(ROOT.glob(f"tests/*/test_{file}.py")))],
            [FailureRecorder()],
        )
    return failed[0] if failed else None


if __name__ == "__main__":
    missed = 0
    for file, targets in MUTATIONS.items():
        for target in targets:
            if not sys.argv[1:] or any(word in f"{file}: {target}" for word in sys.argv[1:]):
                with multiprocessing.Pool(1) as pool:
                    test = pool.apply(failing_test, (file, target))
                missed += not test
                print(f"{target}: {test or 'NO TEST FAILS'}", flush=True)
    sys.exit(bool(missed))
