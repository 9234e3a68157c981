"""The recipe of checkpoints/general. Run it again to resume.

It has three runs, each from the weights of the one before. A new run will differ a little from the
shipped weights: their first two runs saw a narrower simulator and no reshaped FDTD lines, and their
third began before all of its FDTD lines were solved.

On two cores the FDTD library takes about 40 minutes, and each run about two hours.
"""

import shutil
from pathlib import Path

from gprnet.cli.report import progress, show
from gprnet.models.loading import load_model
from gprnet.models.section import SectionCard, SectionModel
from gprnet.models.storage import CARD_FILE, WEIGHTS_FILE
from gprnet.training.recipe import section_recipe
from gprnet.training.section.run import LIBRARY_FOLDER, train_sections

ROOT = Path(__file__).resolve().parents[1]
RUNS = {
    "general-first": {"steps": 13_500, "fdtd_lines": 360},
    "general-second": {"steps": 15_000, "fdtd_lines": 520, "learning_rate": 1.2e-3},
    "general": {"steps": 11_000, "fdtd_lines": 860, "learning_rate": 8e-4},
}

if __name__ == "__main__":
    model, earlier = None, None
    for name, plan in RUNS.items():
        folder = ROOT / "runs" / name
        if earlier:
            shutil.copytree(earlier / LIBRARY_FOLDER, folder / LIBRARY_FOLDER, dirs_exist_ok=True)
        if not (folder / CARD_FILE).exists():
            with progress() as update:
                recipe = section_recipe(plan, from_scratch=True)
                train_sections(SectionCard(), recipe, folder, model, progress=update, workers=1)
        model, earlier = load_model(folder), folder
        assert isinstance(model, SectionModel)
        show(model.card.scores)
    for name in (WEIGHTS_FILE, CARD_FILE):
        shutil.copy(folder / name, ROOT / "checkpoints/general")
