"""The recipe of checkpoints/general. Run it again to resume.

The shipped weights and FDTD lines come from this recipe, but their first 10,000 steps saw slightly
narrower ranges of the simulator, so a new run does not match them exactly.

On two cores the FDTD library takes about 15 minutes, and the training about 100 minutes.
"""

import shutil
from pathlib import Path

from gprnet.cli.report import progress, show
from gprnet.models.section import SectionCard
from gprnet.models.storage import CARD_FILE, WEIGHTS_FILE
from gprnet.training.recipe import section_recipe
from gprnet.training.section.run import train_sections

ROOT = Path(__file__).resolve().parents[1]
RECIPE = section_recipe({"steps": 13_500, "fdtd_lines": 360}, from_scratch=True)

if __name__ == "__main__":
    folder, shipped = ROOT / "runs/general", ROOT / "checkpoints/general"
    with progress() as update:
        model = train_sections(SectionCard(), RECIPE, folder, progress=update, workers=1)
    show(model.card.scores)
    shipped.mkdir(exist_ok=True)
    for name in (WEIGHTS_FILE, CARD_FILE):
        shutil.copy(folder / name, shipped)
