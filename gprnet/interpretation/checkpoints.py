"""Loading of what `--checkpoint` names: a checkpoint's folder, a lesson file, or both."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any

import torch

from gprnet.depths.soundings import read_soundings
from gprnet.errors import GprnetError, prefix_errors
from gprnet.models.interface import GroundPrior, Model
from gprnet.models.loading import load_model
from gprnet.models.skill import weakness_warnings
from gprnet.models.storage import CARD_FILE, checkpoint_folder
from gprnet.processing.spectrum import period_ns
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.site import Material, Site, Span, load_site
from gprnet.store.recordings import pack_plate
from gprnet.store.survey import GROUP_OPTIONS, Group
from gprnet.support.config import validate
from gprnet.support.files import as_paths, sha256, shipped_path
from gprnet.support.packing import digest
from gprnet.teaching.lesson_file import LESSON_FILE, find_lesson, read_lesson
from gprnet.teaching.pick_model import PickModel

# A card's recipe has this entry if a lesson file belongs to the checkpoint.
LESSON_KEY = "picks"
_LOAD_LOCK, _shared_device = Lock(), "cpu"


@dataclass(frozen=True)
class Checkpoint:
    """A loaded model, with the pick model of its lesson file if it has one.

    Attributes:
        name: A shipped checkpoint's name, or the path of the folder or lesson file.
        base_name: The name or path of the checkpoint without the lesson.
        default_ground: The site or permittivity range stored in the lesson or the card.
        digest: A hash of the card, the weights and the lesson.
    """

    model: Model
    pick_model: PickModel | None = None
    name: str = ""
    base_name: str = ""
    default_ground: GroundPrior = None
    digest: str = ""

    @property
    def warnings(self) -> list[str]:
        """Warnings for every line that it predicts: that it is weak, or has lost its lesson."""
        notes = weakness_warnings(self.model.card)
        if LESSON_KEY in self.model.card.recipe and not self.pick_model:
            notes.append(
                f"the checkpoint lacks its {LESSON_FILE}, so what it learned from picks is lost; "
                "copy its whole folder"
            )
        return notes

    def resolve_ground(
        self, site: str | Path | Site | None, permittivity: Span | None
    ) -> GroundPrior:
        """Return the site or permittivity range to predict with: the user's, or the default."""
        ground: GroundPrior = load_site(site) if isinstance(site, str | Path) else site
        if permittivity is not None:
            if ground or self.model.card.site:
                raise GprnetError(
                    "a site gives each layer's permittivity; leave out --permittivity"
                )
            ground = validate(Material, {"permittivity": permittivity}).permittivity
        ground = ground or self.default_ground
        if not self.model.takes_any_site and ground != self.model.card.site:
            raise GprnetError(
                f"{self.name}: works only for the site that it was trained for; "
                "leave out --site or --checkpoint"
            )
        return ground

    def make_group(
        self, ground: GroundPrior, settings: Settings, reading: Mapping[str, Any] | None = None
    ) -> Group:
        """Return the survey `Group` for lines that use this checkpoint, ground and settings.

        `reading` holds the lines' options of `gprnet.read`.
        """
        if settings.plate and not (isinstance(ground, Site) and self.model.takes_any_site):
            raise GprnetError(
                "--plate needs a --site, such as pavement, and a checkpoint that takes any site"
            )
        if (settings.velocity or settings.diffractions) and not ground:
            raise GprnetError("there are no velocities to tie; give --site or --permittivity")
        if isinstance(ground, Site):
            ground.in_season(settings.season)
        path = Path(self.name) if Path(self.name).is_absolute() else None
        return Group(
            checkpoint=path.name if path else self.name,
            checkpoint_path=path,
            checkpoint_digest=self.digest,
            weights_sha256=self.model.card.weights_sha256,
            site=ground if isinstance(ground, Site) else None,
            permittivity=None if isinstance(ground, Site) else ground,
            options={name: getattr(settings, name) for name in GROUP_OPTIONS},
            soundings=tuple(
                s for path in as_paths(settings.velocity) for s in read_soundings(path)[0]
            ),
            plate=next(
                (pack_plate(path, reading or {}) for path in as_paths(settings.plate)), None
            ),
        )

    def sort_bands(self, lines: list[Radargram]) -> tuple[list[Radargram], bool]:
        """Return a line's bands from the lowest frequency up, and whether to merge them into one.

        They are to be merged if there are several, and the model has no fixed set of bands.
        """
        bands_mhz = self.model.bands_mhz
        if bands_mhz and len(lines) != len(bands_mhz):
            bands = ", ".join(f"{mhz:.4g}" for mhz in bands_mhz)
            raise GprnetError(
                f"the checkpoint needs one line each at {bands} MHz, not {len(lines)}"
            )
        if not lines:
            raise GprnetError("there is no line to profile")
        several = len(lines) > 1
        return sorted(
            lines, key=period_ns, reverse=True
        ) if several else lines, several and not bands_mhz


def load_checkpoint(name_or_dir: str | Path, device: str = "cpu") -> Checkpoint:
    """Load a new copy of a checkpoint onto a torch device, which the caller may modify."""
    path, files = checkpoint_files(name_or_dir)
    pick_model, background = read_lesson(files[-1]) if files[-1].name != CARD_FILE else (None, None)
    model = load_model(files[0])
    model.freeze()
    try:
        # The meta device accepts any tensor, but holds no values.
        torch.zeros(1, device=device).item()
        model.network.to(device)
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0].split(". ")[0]
        raise GprnetError(f"cannot run on device '{device}': {cause}") from error
    ground = (background and (background.site or background.permittivity)) or model.card.site
    names = _recorded_name(path), _recorded_name(files[0].parent)
    return Checkpoint(model, pick_model, *names, ground, checkpoint_digest(name_or_dir))


def shared_checkpoint(name_or_dir: str | Path) -> Checkpoint:
    """Return a checkpoint that is loaded once for all lines, and again when its files change."""
    with _LOAD_LOCK:
        path = checkpoint_files(name_or_dir)[0].absolute()
        return _load(path, checkpoint_digest(name_or_dir), _shared_device)


@contextmanager
def shared_device(device: str) -> Iterator[None]:
    """Run the networks of `shared_checkpoint` on a torch device, in all threads of the block."""
    global _shared_device
    earlier, _shared_device = _shared_device, device
    try:
        yield
    finally:
        _shared_device = earlier


@lru_cache(maxsize=2)
def _load(path: Path, version: str, device: str) -> Checkpoint:
    """Load a checkpoint, or return the cached copy if its digest `version` is unchanged."""
    return load_checkpoint(path, device)


def checkpoint_digest(name_or_dir: str | Path) -> str:
    """Return a hash that identifies a checkpoint: its card, its weights and any lesson file."""
    with prefix_errors(name_or_dir):
        return digest([sha256(file) for file in checkpoint_files(name_or_dir)[1]])


def _recorded_name(path: Path) -> str:
    """Return the name under which a checkpoint is recorded: its shipped name or absolute path."""
    return path.name if path.parent == shipped_path("checkpoints") else str(path.absolute())


def checkpoint_files(name_or_dir: str | Path) -> tuple[Path, list[Path]]:
    """Return the checkpoint's folder or lesson path, and its files: the card, then any lesson."""
    lesson_path = find_lesson(name_or_dir)
    if lesson_path and not lesson_path.with_name(CARD_FILE).is_file():
        checkpoint = read_lesson(lesson_path)[1].checkpoint
        with prefix_errors(lesson_path):
            return lesson_path, [checkpoint_folder(checkpoint) / CARD_FILE, lesson_path]
    folder = lesson_path.parent if lesson_path else checkpoint_folder(name_or_dir)
    return folder, [folder / CARD_FILE, *filter(None, [lesson_path])]
