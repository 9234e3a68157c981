"""Parts for custom training loops. `gprnet.train` runs a whole training."""

import sys

from gprnet.support.aliases import add_aliases
from gprnet.training.recipe import Recipe
from gprnet.training.section.data import SectionDataset, SimulatedSections
from gprnet.training.section.losses import section_losses
from gprnet.training.section.metrics import EchoRecall, PatternAccuracy
from gprnet.training.section.module import SectionLearner

__all__ = [
    "EchoRecall",
    "PatternAccuracy",
    "Recipe",
    "SectionDataset",
    "SectionLearner",
    "SimulatedSections",
    "section_losses",
]
add_aliases(sys.modules[__name__])
