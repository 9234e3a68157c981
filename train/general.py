"""The recipe of checkpoints/general. Run it again to resume.

It has two runs, the second from the weights of the first. The shipped weights' first run, with
its 360 FDTD lines, saw a narrower simulator and no lower octave, so a new run will differ a little.

On two cores the FDTD library takes about 20 minutes, and each run about two hours.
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
    "general": {"steps": 15_000, "fdtd_lines": 520, "learning_rate": 1.2e-3},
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
