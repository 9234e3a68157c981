"""The pass over a block of scans that turns the networks' answers into one consistent reading."""

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from gprnet.models.trace import Model
from gprnet.nn.hierarchy import Encoding
from gprnet.processing.consistency import LONGEST_BAD_RUN
from gprnet.profiling import continuity, feedback, tracker
from gprnet.profiling.intake import Block
from gprnet.profiling.paths import runs, shortfall
from gprnet.profiling.picks import CORRECTED, INTERPOLATED, OK, UNKNOWN, Candidates, Picks, Settings
from gprnet.simulation.ground import pattern_ranges
from gprnet.support.units import Array

_PATTERN_CHANGE_COST, _PATTERN_FLOOR = 9.0, 1e-4
# In independent scans, to either side.
_NEARBY, _VELOCITY_REACH, _CONTINUITY_REACH = 1.5, 6, 5
_LEAST_SUPPORT = 0.04
_Z_90 = 1.645


class LinePass:
    """`weight` is what one scan counts for: less than one where neighbours see the same ground."""

    def __init__(self, model: Model, settings: Settings, weight: float) -> None:
        self.model, self.settings, self.weight = model, settings, weight
        self.network, self.card = model.network, model.card
        self.in_season = np.array([*model.card.site.in_season(settings.season), True])
        self.unknown = len(self.in_season) - 1
        # The classic NN2 gives one answer, with no probability to weigh.
        self.has_candidates = model.card.architecture.preset == "default"

    @torch.inference_mode()
    def __call__(self, block: Block) -> Picks:
        encoding = feedback.encode(self.network, block.scans)
        p = self._probabilities(encoding)
        own, bad = p.argmax(1), block.dead.copy()
        if self.settings.consistency:
            bad |= block.inconsistent
        pattern = own.copy()
        if self.settings.feedback:
            if self.settings.tracker and self.has_candidates:
                self._weigh_continuity(block, encoding, p)
            evidence = (
                np.log(p + _PATTERN_FLOOR) * (self.weight * ~bad[:, None]) - 1e3 * ~self.in_season
            )
            pattern = shortfall(evidence, _PATTERN_CHANGE_COST, _PATTERN_CHANGE_COST).argmin(1)
            # Neighbours may outvote a doubt, but must not lend their layers to a stretch of noise.
            bad |= (p[:, -1] > 0.95) & (pattern != self.unknown)
            self._reread_patterns(block, encoding, p, pattern, (own != pattern) & ~bad)
        for run in runs(bad):
            if bad[run.start] and run.stop - run.start > min(LONGEST_BAD_RUN, len(bad) - 1):
                pattern[run] = self.unknown

        estimate = self._estimate(encoding, pattern)
        names = "times", "earliest", "latest", "index", "log_width"
        blank = {name: np.full(estimate.visible.shape, np.nan) for name in names}
        picks = Picks(
            np.where(pattern == self.unknown, -1, pattern),
            p[np.arange(len(p)), pattern],
            np.select(
                [pattern == self.unknown, bad, own != pattern],
                [UNKNOWN, INTERPOLATED, CORRECTED],
                OK,
            ),
            block.zero_ns + estimate.emission * self.card.survey.sample_interval_ns,
            np.array(estimate.air_time),
            block.clipped,
            shown=np.zeros(estimate.visible.shape, bool),
            **blank,
        )
        for run in runs(pattern):
            if pattern[run.start] != self.unknown:
                self._follow(
                    block, Candidates(*(part[run] for part in estimate)), run, ~bad[run], picks[run]
                )
        blind = block.dead | (picks.status == UNKNOWN)
        picks.pattern[blind], picks.status[blind] = -1, UNKNOWN
        picks.shown[blind] = False
        picks.times[blind] = picks.probability[blind] = picks.zero_ns[blind] = np.nan
        return picks

    def _probabilities(self, encoding: Encoding) -> Array:
        logits = encoding.logits.cpu().double() / self.card.calibration.temperature
        return logits.masked_fill(torch.from_numpy(~self.in_season), -torch.inf).softmax(1).numpy()

    def _estimate(self, encoding: Encoding, pattern: Array) -> Candidates:
        known = torch.from_numpy(np.minimum(pattern, self.unknown - 1)).to(encoding.logits.device)
        batches = [
            slice(i, i + 2 * feedback.BATCH) for i in range(0, len(known), 2 * feedback.BATCH)
        ]
        parts = [self.network.estimate(encoding.rows(rows), known[rows]) for rows in batches]
        return Candidates(
            *(torch.cat(column).cpu().double().numpy() for column in zip(*parts, strict=True))
        )

    def _weigh_continuity(self, block: Block, encoding: Encoding, p: Array) -> None:
        """Update `p` over the long stretches in which single scans leave the pattern open."""
        width = self._width(_CONTINUITY_REACH)
        open_ = maximum_filter1d(uniform_filter1d(p, width, 0).max(1) < 0.85, width)
        for run in runs(open_):
            if not open_[run.start] or run.stop - run.start < width // 2:
                continue
            supports, count = {}, run.stop - run.start
            for number in np.flatnonzero(
                uniform_filter1d(p[run, :-1], width, 0).max(0) > 0.1
            ).tolist():
                estimate = self._estimate(encoding.rows(run), np.full(count, number))
                tracks = self._tracks(estimate, number, np.ones(count, bool))
                supports[number] = (
                    np.array([track.support for track in tracks]).reshape(-1, count).T
                )
            apart = max(1, round(1 / self.weight))
            variety = continuity.variety(block.scans.waves[run], self.network.lead, apart)
            p[run] = continuity.line_evidence(self.card, p[run], supports, variety)

    def _tracks(self, estimate: Candidates, pattern: int, good: Array) -> list[tracker.Track]:
        """From the top down, so that no interface crosses the one above."""
        tracks, above = [], np.zeros(len(good))
        for k in range(self.card.site.patterns[pattern].interfaces):
            times, p = estimate.times[:, k], estimate.probabilities[:, k] * good[:, None]
            if self.settings.tracker:
                track = tracker.track(times, p, above, self.weight, self.card.survey.samples)
            else:
                best = tracker.fill_gaps(times[:, 0], good)
                track = tracker.Track(best, p[:, 0].copy(), best, np.array([best, best]))
            tracks.append(track)
            above = np.where(estimate.visible[:, k] > 0.5, track.times, above)
        return tracks

    def _reread_patterns(
        self, block: Block, encoding: Encoding, p: Array, pattern: Array, alarm: Array
    ) -> None:
        rows = np.flatnonzero(alarm & (pattern != self.unknown))
        if not len(rows):
            return
        second = feedback.second_reading(self.network, block.scans[rows])
        second_p = self._probabilities(second)
        better = second_p[np.arange(len(rows)), pattern[rows]] > p[rows, pattern[rows]]
        p[rows[better]] = second_p[better]
        for part, second_part in zip(encoding, second, strict=True):
            part[rows[better]] = second_part[better]

    def _follow(
        self, block: Block, estimate: Candidates, run: slice, good: Array, picks: Picks
    ) -> None:
        """Fill in `picks` for a stretch of one pattern."""
        if not good.any():
            picks.status[:] = UNKNOWN
            return

        def nearby_mean(values: Array, reach: float = _NEARBY) -> Array:
            return uniform_filter1d(
                tracker.fill_gaps(values, good), self._width(reach), mode="reflect"
            )

        def nearby_median(values: Array, reach: float) -> Array:
            width = min(self._width(reach), len(values) | 1)
            return median_filter(tracker.fill_gaps(values, good), width, mode="reflect")

        picks.probability[:] = nearby_mean(picks.probability).clip(0, 1)
        picks.zero_ns[:] = tracker.fill_gaps(picks.zero_ns, good)
        picks.air_time[:] = tracker.fill_gaps(picks.air_time, good)
        tracks = self._tracks(estimate, picks.pattern[0], good)
        if tracks and self.settings.feedback and self.settings.tracker:
            self._reread_depths(block, estimate, run, good, picks, tracks)

        for k, track in enumerate(tracks):
            shown = (nearby_mean(estimate.visible[:, k]) > 0.5) & (
                nearby_mean(track.support) > _LEAST_SUPPORT
            )
            picks.times[:, k], picks.shown[:, k] = track.times, shown
            moved = shown & (np.abs(estimate.times[:, k, 0] - track.times) > tracker.TOLERANCE)
            picks.status[moved & (picks.status == OK)] = CORRECTED
            bridged = tracker.TOLERANCE * (track.support == 0)
            picks.earliest[:, k] = np.minimum(track.rivals[0], track.times - bridged)
            picks.latest[:, k] = np.maximum(track.rivals[1], track.times + bridged)
            picks.index[:, k] = nearby_median(estimate.refractive_index[:, k], _VELOCITY_REACH)
            width = nearby_median(estimate.log_width[:, k], _VELOCITY_REACH)
            # Where neighbours disagree on velocity, the ground is rougher than NN2 can tell.
            strays = np.log(estimate.refractive_index[:, k] / picks.index[:, k]) ** 2
            scatter = np.sqrt(np.maximum(nearby_mean(strays, _VELOCITY_REACH), 0))
            picks.log_width[:, k] = np.maximum(
                width * self.card.calibration.width_factor(k), _Z_90 * scatter
            )
        next_shown = np.fmin.accumulate(np.where(picks.shown, picks.times, np.nan)[:, ::-1], 1)[
            :, ::-1
        ]
        picks.times[:] = np.where(picks.shown, picks.times, np.minimum(picks.times, next_shown))
        if self.settings.tracker and self.has_candidates:
            self._cap_widths(picks)

    def _cap_widths(self, picks: Picks) -> None:
        """NN2's width also covers a wrong echo, which the line has ruled out or `earliest` holds.

        What stays is at most the site's range of velocity, and the doubt in timing.
        """
        low, high = np.sqrt(
            pattern_ranges(self.card.site, self.card.site.patterns[picks.pattern[0]])[1, :-1]
        ).T
        base = np.maximum.accumulate(np.nan_to_num(picks.times), 1) + 1e-6
        thickness = np.diff(base, prepend=0) / picks.index
        reach = np.log(np.maximum(high / picks.index, picks.index / low))
        velocity = (thickness * reach).cumsum(1) / thickness.cumsum(1)
        timing = tracker.TOLERANCE / np.maximum(base - picks.air_time[:, None], 1)
        np.minimum(picks.log_width, velocity + timing, out=picks.log_width)

    def _reread_depths(
        self,
        block: Block,
        estimate: Candidates,
        run: slice,
        good: Array,
        picks: Picks,
        tracks: list[tracker.Track],
    ) -> None:
        """Where no candidate lies on the track, bar the echo that NN2 preferred, and ask again."""
        lost = np.stack([track.support == 0 for track in tracks], 1) & good[:, None]
        lost &= estimate.visible[:, : len(tracks)] > 0.5
        rows = np.flatnonzero(lost.any(1))
        if not len(rows):
            return
        preferred = estimate.times[rows, : len(tracks), 0] + estimate.emission[rows, None]
        around = np.where(lost[rows], preferred, np.nan)
        encoding = feedback.second_reading(self.network, block.scans[rows + run.start], around)
        second = self._estimate(encoding, picks.pattern[rows])
        for k, track in enumerate(tracks):
            candidates = second.times[:, k], second.probabilities[:, k]
            times, support = tracker.nearest(*candidates, track.expected[rows], tracker.TOLERANCE)
            again = lost[rows, k]
            track.times[rows[again]], track.support[rows[again]] = times[again], support[again]

    def _width(self, reach: float) -> int:
        return 2 * round(reach / self.weight) + 1 if self.settings.tracker else 1
