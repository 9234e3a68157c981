"""The public `train` function, and the choice of network for a training request."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from gprnet.errors import GprnetError, suggestion
from gprnet.models.interface import Model
from gprnet.models.loading import load_model
from gprnet.models.section.card import GENERAL, SectionArchitecture, SectionCard
from gprnet.models.section.model import SectionModel
from gprnet.models.trace.card import TraceCard
from gprnet.processing.grid import site_sampling_grid
from gprnet.profiling.profiler import Profiler, load
from gprnet.radargram import Radargram
from gprnet.site import Site, load_site
from gprnet.support.config import validate
from gprnet.support.files import shipped_path
from gprnet.support.threads import StageProgress, no_progress
from gprnet.training.picked.data import PickedLinesDataModule
from gprnet.training.picked.dataset import PickedLines
from gprnet.training.picked.run import train_picked
from gprnet.training.radar_fit import fit_sampling_grid
from gprnet.training.recipe import Recipe, section_recipe
from gprnet.training.section.run import train_sections
from gprnet.training.trace.run import train_traces

PRESETS = ("default", "trace", "classic")


def plan_training(
    site: Site,
    like: Sequence[Radargram],
    preset: str,
    from_scratch: bool,
    recipe_options: dict[str, Any],
    architecture: dict[str, Any],
) -> Callable[..., Model | None]:
    """Choose the network and recipe, and return a function that trains into a `folder`.

    The default is the section network. Several bands, any `architecture` option or the scg
    optimizer select a one-trace network, as only those support them. `recipe_options` holds
    `Recipe` fields and `architecture` holds `TraceArchitecture` fields, with None for a default.
    The other arguments are as in `train`.
    """
    if preset not in PRESETS:
        raise GprnetError(f"there is no preset '{preset}'; {suggestion(preset, PRESETS)}")
    sampling = fit_sampling_grid(site, list(like)) if like else site_sampling_grid(site)
    architecture = {key: value for key, value in architecture.items() if value is not None}
    if (
        preset != "default"
        or architecture
        or len(sampling.bands) > 1
        or recipe_options.get("optimizer") == "scg"
    ):
        # Cards of format 1 call the trace preset "default".
        if preset == "classic":
            recipe_options = recipe_options | {
                "optimizer": recipe_options.get("optimizer") or "momentum"
            }
        if preset == "default" and len(sampling.bands) > 1:
            # These networks also get every band, so the EM mixture adds nothing to the mean.
            architecture["merge"] = "mean"
        architecture["preset"] = "classic" if preset == "classic" else "default"
        card = validate(TraceCard, {"site": site, "survey": sampling, "architecture": architecture})
        return partial(train_traces, card, validate(Recipe, recipe_options))
    recipe = section_recipe(recipe_options, from_scratch)
    start = None if from_scratch else load_model(shipped_path("checkpoints") / GENERAL)
    assert start is None or isinstance(start, SectionModel)
    blank = SectionCard(site=site, survey=sampling, architecture=SectionArchitecture(shares=True))
    return partial(train_sections, blank, recipe, start=start)


def plan_training_on_picks(
    lines: PickedLines,
    preset: str,
    from_scratch: bool,
    recipe_options: dict[str, Any],
    fractions: dict[str, float | None],
    warn: Callable[[list[str]], None],
) -> Callable[..., Model | None]:
    """Split picked lines and choose a recipe, and return a function as `plan_training` does.

    `fractions` holds those of `PickedLinesDataModule`, with None for a default. `warn` gets the
    warnings about the lines.
    """
    if preset != "default":
        raise GprnetError("only the default preset learns from picks; leave out --preset")
    if from_scratch and recipe_options.get("optimizer") == "scg":
        raise GprnetError(
            "on picks, scg fits only the heads of a trained network; leave out --from-scratch"
        )
    stretches = sum(line.picked_stretches for line in lines)
    recipe = section_recipe(recipe_options, from_scratch, stretches)
    given: dict[str, Any] = {name: value for name, value in fractions.items() if value is not None}
    data = PickedLinesDataModule(lines, recipe, **given)
    return partial(train_picked, data, from_scratch, warn=warn)


def _warn_in_python(notes: list[str]) -> None:
    """Issue each note as a Python warning."""
    for note in notes:
        warnings.warn(note, stacklevel=2)


def train(
    site: str | Path | Site,
    out: str | Path,
    *,
    like: Sequence[Radargram] = (),
    picks: Sequence[str | Path] = (),
    data: str | Path | PickedLines | None = None,
    preset: str = "default",
    from_scratch: bool = False,
    steps: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    fdtd_lines: int | None = None,
    seed: int = 0,
    accelerator: str = "cpu",
    overwrite: bool = False,
    progress: StageProgress = no_progress,
) -> Profiler:
    """Train a checkpoint for a site, as `gprnet train` does. The same call resumes a stopped run.

    For a tested example, see `docs/python.md`.

    Args:
        site: A `Site`, the path of a site file, or the name of a shipped site.
        out: The folder for the checkpoint and its TensorBoard logs.
        like: Lines whose radar the simulator imitates: one per frequency, or many with `picks`.
        picks: One table of picks per line in `like`, or a single table with a `line` column.
        data: Picked lines to train on, or their folder, in place of `like` and `picks`.
        preset: `default` (section network), `trace` (one scan at a time) or Sullivan's `classic`.
        from_scratch: Whether to start from random weights instead of the general checkpoint.
        steps: The number of batches to train on.
        batch_size: The number of scans in a batch. A section counts as 16 scans.
        learning_rate: The peak learning rate. The default depends on the network and optimizer.
        fdtd_lines: The number of training lines to solve with the 2-D FDTD solver.
        seed: The random seed. The same seed gives the same weights.
        accelerator: Lightning's name for the device, such as `cpu` or `gpu`.
        overwrite: Whether to replace a checkpoint or lesson that is already in the folder.
        progress: Called with a stage's name, the amount done and the total.

    Returns:
        A `Profiler` with the trained checkpoint.

    Raises:
        GprnetError: If an option is invalid, `out` has another checkpoint, or training diverges.
    """
    plan = {"steps": steps, "batch_size": batch_size, "learning_rate": learning_rate}
    plan |= {"fdtd_lines": fdtd_lines, "seed": seed}
    loaded_site = site if isinstance(site, Site) else load_site(site)
    if data is not None and (like or picks):
        raise GprnetError("give either data, or like and picks")
    if picks:
        data = PickedLines.from_files(like, picks, loaded_site)
    if data is None:
        run = plan_training(loaded_site, like, preset, from_scratch, plan, {})
    else:
        lines = data if isinstance(data, PickedLines) else PickedLines(data, loaded_site)
        if lines.site != loaded_site:
            raise GprnetError(f"the picked lines were loaded for another site, '{lines.site.name}'")
        run = plan_training_on_picks(lines, preset, from_scratch, plan, {}, _warn_in_python)
    run(folder=Path(out), accelerator=accelerator, overwrite=overwrite, progress=progress)
    return load(out)
