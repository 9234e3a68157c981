"""The field grounds with reference picks, and their scores at release 1ec8d3f."""

from functools import cache
from typing import NamedTuple

from common import REFERENCE

from gprnet.profiling.profiler import Profiler
from gprnet.training.picked.dataset import PickedLines
from gprnet.training.picked.scoring import score_lines


class Ground(NamedTuple):
    """A folder of picked lines, and the percentages of its picks that release 1ec8d3f gets."""

    period_ns: float
    released_close: float
    released_wrong: float
    site: str | None = None


GROUNDS = {
    "lining": Ground(2.5, 72.9, 7.0),
    "splash-pad": Ground(2.0, 96.0, 0.9),
    "quarry": Ground(1.8, 95.1, 0.0),
    "isola": Ground(10.0, 97.1, 0.0),
    "gprpy": Ground(2.5, 100.0, 0.0, site="dune"),
    "snows-bend": Ground(10.0, 0.0, 0.0),
    "stelvio": Ground(4.0, 0.0, 0.0),
}


@cache
def picked_lines(name):
    """Return a ground's lines with their picks."""
    folder = REFERENCE / "field" / name
    return [*PickedLines(folder, GROUNDS[name].site or folder / "site.toml")]


def score_ground(model, name):
    """Return the `PickScores` of a model on a ground, with one shift forgiven."""
    return score_lines(Profiler(model), picked_lines(name), GROUNDS[name].period_ns, exact=False)


def field_scores(model):
    """Return each ground's scores by its name."""
    return {
        name: {key: float(value) for key, value in score_ground(model, name).compute().items()}
        for name in GROUNDS
    }
