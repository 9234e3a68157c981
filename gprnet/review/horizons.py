"""Keeping, hiding, naming, joining and adding the horizons of lines without a site."""

from gprnet.errors import GprnetError, suggestion
from gprnet.interpretation.discovered.records import SurveyHorizon
from gprnet.interpretation.discovered.selection import kept_order
from gprnet.review.editor import SurveyEditor
from gprnet.store import kept
from gprnet.store.survey import Survey


class HorizonEdits:
    """The edits of a survey's discovered horizons, as the line `stem` shows them now.

    Each method takes a survey and returns a changed one.
    """

    def __init__(self, editor: SurveyEditor, stem: str) -> None:
        solved, horizons = editor.solved_with_horizons(editor.survey, stem)
        if not solved.unnamed.user_horizons:
            raise GprnetError(
                f"{stem} has no discovered horizons; its site or checkpoint names them"
            )
        self.horizons, self._profile = (
            {horizon.name: horizon for horizon in horizons},
            solved.profile,
        )
        assert editor.interpretation
        others = (
            line.profile for name, line in editor.interpretation.lines.items() if name != stem
        )
        self._profiles = [solved.profile, *others]

    def find(self, name: str) -> SurveyHorizon:
        """Return the horizon of that name in any letter case, or raise an error."""
        for horizon in self.horizons.values():
            if horizon.name.casefold() == name.strip().casefold():
                return horizon
        raise GprnetError(f"there is no horizon '{name}'; {suggestion(name, self.horizons)}")

    def keep(self, survey: Survey, name: str, hidden: bool = False) -> Survey:
        horizon = self.find(name)
        order = kept_order(survey, [horizon.name], self._profiles)
        return kept.keep_horizon(survey, horizon.name, horizon.anchors, order, hidden)

    def release(self, survey: Survey, name: str) -> Survey:
        return kept.release_horizon(survey, self.find(name).name)

    def rename(self, survey: Survey, name: str, new_name: str) -> Survey:
        name = self.find(name).name
        new_name = kept.checked_name(new_name, [*self.horizons.keys() - {name}])
        return kept.rename_horizon(self.keep(survey, name), name, new_name)

    def join(self, survey: Survey, name: str, other: str) -> Survey:
        name, other = self.find(name).name, self.find(other).name
        if name == other:
            raise GprnetError(f"'{name}' cannot be joined with itself")
        return kept.join_horizons(self.keep(self.keep(survey, name), other, True), name, other)

    def add(self, survey: Survey, name: str, trace: int, time_ns: float) -> Survey:
        """Return the survey with a new horizon, whose place in the order suits a record time."""
        name, profile = kept.checked_name(name, [*self.horizons]), self._profile
        stack = [*profile.site.horizons, []][profile.pattern[trace]]
        times_ns = {own: horizon.time_ns for own, horizon in self.horizons.items()}
        times_ns |= dict(zip(stack, profile.time_ns[trace], strict=False))
        order = kept_order(survey, [], self._profiles)
        place = sum(times_ns.get(own, 0) + profile.time_zero_ns < time_ns for own in order)
        return kept.keep_horizon(survey, name, (), [*order[:place], name, *order[place:]])
