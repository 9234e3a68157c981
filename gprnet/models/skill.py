"""How far a checkpoint's test scores lie above chance, and what follows if that is not far."""

from typing import Any, NamedTuple

import numpy as np

from gprnet.site import Site

# Skill is 0 at chance and 1 for a perfect score. Below this, a checkpoint is called weak.
WEAK_SKILL = 1 / 3
# A weak network makes the same mistake on every similar trace, so their agreement proves nothing.
# This maps its skill to the probability that neighbours share an error. It ends below the general
# checkpoint's skill on random sites, many of which show no clear echo.
SHARED_ERROR_BY_SKILL = (0.2, 0.5), (1.0, 0.0)
# A tuned network is no worse than its start, so a low score on fewer lines shows only hard lines.
RELIABLE_TEST_LINES = 200
# For each score that a card may compare with chance: its perfect value, and its wording.
_SCORES = {
    "close": (1, "is close on {:.0%} of the picks"),
    "found": (1, "finds {:.0%} of the echoes"),
    "pattern_accuracy": (1, "gets {:.0%} of the patterns right"),
    "median_depth_error": (0, "has a depth error of {:.0%}"),
}
# If chance comes this near a perfect score, the score cannot show skill.
_MIN_HEADROOM = 0.05


class _Skill(NamedTuple):
    skill: float
    wording: str
    chance: float


def chance_pattern_accuracy(site: Site) -> float:
    """Return the accuracy of guessing among the patterns that each one's season allows."""
    return float(np.mean([1 / sum(site.in_season(pattern.season)) for pattern in site.patterns]))


def _least_skill(card: Any) -> _Skill | None:
    """Return the card's score with the least skill, or None if none is compared with chance."""
    scores = {k: v for k, v in card.scores.items() if isinstance(v, int | float)}
    if card.site:
        scores.setdefault("chance_pattern_accuracy", chance_pattern_accuracy(card.site))
    is_tuned = card.recipe.get("start", "scratch") != "scratch"
    if is_tuned and scores.get("held_out_lines", RELIABLE_TEST_LINES) < RELIABLE_TEST_LINES:
        return None
    skills = []
    for name, (perfect, wording) in _SCORES.items():
        chance = scores.get(f"chance_{name}", perfect)
        if name in scores and abs(perfect - chance) >= _MIN_HEADROOM:
            skill = (scores[name] - chance) / (perfect - chance)
            skills.append(_Skill(skill, wording.format(scores[name]), chance))
    return min(skills, default=None)


def weakness_warnings(card: Any) -> list[str]:
    """Return a warning if a checkpoint's test score is poor."""
    least = _least_skill(card)
    if least is None or least.skill >= WEAK_SKILL:
        return []
    return [
        f"the checkpoint is weak: in its test it {least.wording}, where chance gives "
        f"{least.chance:.0%}; its results may be wrong; "
        "check its training data, and train it for longer"
    ]


def shared_error_of_guesses(card: Any) -> float:
    """Return the probability that neighbouring traces agree only because the network guesses."""
    least = _least_skill(card)
    return float(np.interp(least.skill, *SHARED_ERROR_BY_SKILL)) if least else 0.0
