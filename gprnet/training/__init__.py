"""Parts for custom training loops. `gprnet.train` runs a whole training."""

from gprnet.training.recipe import Recipe
from gprnet.training.section.data import SectionDataset, SimulatedSections
from gprnet.training.section.losses import section_losses
from gprnet.training.section.metrics import EchoesFound, PatternAccuracy
from gprnet.training.section.module import SectionLearner

__all__ = [
    "EchoesFound",
    "PatternAccuracy",
    "Recipe",
    "SectionDataset",
    "SectionLearner",
    "SimulatedSections",
    "section_losses",
]
