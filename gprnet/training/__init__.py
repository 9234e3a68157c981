"""Parts for custom training loops. `gprnet.train` runs a whole training."""

import sys

from gprnet.support.aliases import add_aliases
from gprnet.training.picked.data import PickedLinesDataModule
from gprnet.training.picked.dataset import PickedLines
from gprnet.training.picked.line import PickedLine
from gprnet.training.picked.metrics import PickScores
from gprnet.training.picked.module import PickedLinesLearner
from gprnet.training.picked.scoring import evaluate
from gprnet.training.recipe import Recipe
from gprnet.training.section.data import SectionDataset, SimulatedSections
from gprnet.training.section.losses import section_losses
from gprnet.training.section.metrics import EchoRecall, PatternAccuracy
from gprnet.training.section.module import SectionLearner

__all__ = [
    "EchoRecall",
    "PatternAccuracy",
    "PickScores",
    "PickedLine",
    "PickedLines",
    "PickedLinesDataModule",
    "PickedLinesLearner",
    "Recipe",
    "SectionDataset",
    "SectionLearner",
    "SimulatedSections",
    "evaluate",
    "section_losses",
]
add_aliases(sys.modules[__name__])
