"""A lesson on disk: one safetensors file, whose metadata say all the rest in JSON."""

import json
from pathlib import Path
from typing import Annotated

import safetensors.torch
from pydantic import Field

from gprnet import __version__
from gprnet.errors import GprnetError, naming
from gprnet.site import Site, Span
from gprnet.support.config import FormatVersion, Section, validate
from gprnet.support.files import write_bytes
from gprnet.teaching.learning import ENSEMBLE_SIZE, untrained_network
from gprnet.teaching.lesson import Lesson, OutlierPick, TaughtHorizon
from gprnet.teaching.view import Scale

LESSON_FILE = "lesson.safetensors"
_METADATA_KEY = "gprnet lesson"


class Background(Section):
    """The `checkpoint` that a lesson was taught beside, and what that was told of the ground."""

    checkpoint: str
    site: Site | None = None
    permittivity: Span | None = None


class _ModelCard(Section):
    scale: Scale
    horizons: tuple[TaughtHorizon, ...] = Field(min_length=1)
    widths: tuple[Annotated[int, Field(ge=1, le=512)], ...] = Field(min_length=1, max_length=8)
    odd: tuple[OutlierPick, ...] = ()
    source: str = ""


class _LessonCard(Section):
    """`courses` are the lesson's own, and then those of the lessons before it."""

    format_version: FormatVersion = 1
    gprnet_version: str = __version__
    context: Background
    courses: tuple[_ModelCard, ...] = Field(min_length=1)


def lesson_path(folder: Path, stem: str | None = None) -> Path:
    """Where a lesson is kept beside results.

    Args:
        folder: The results'.
        stem: The line that it was learned from alone, if it was.
    """
    return folder / (f"{stem}.{LESSON_FILE}" if stem else LESSON_FILE)


def find_lesson(name_or_path: str | Path) -> Path | None:
    """The lesson that `--checkpoint` means, if any.

    Args:
        name_or_path: A lesson's file, or a folder with one.
    """
    path = Path(name_or_path)
    if path.name.endswith(LESSON_FILE):
        return path
    if lesson_path(path).is_file():
        return lesson_path(path)
    found = sorted(path.glob(f"*.{LESSON_FILE}"))
    if len(found) > 1:
        raise GprnetError(
            f"{path}: each of {len(found)} lines has its own lesson; name one, such as "
            f"{found[0].name}, or predict them with --together"
        )
    return found[0] if found else None


def write_lesson(lesson: Lesson, context: Background, path: Path) -> None:
    """Store a lesson with any earlier ones, and what `--checkpoint` is to load beside it."""
    write_bytes(path, encode_lesson(lesson, context))


def encode_lesson(lesson: Lesson, context: Background) -> bytes:
    chain = [lesson]
    while earlier := chain[-1].earlier:
        chain.append(earlier)
    courses = (
        _ModelCard(
            scale=model.scale,
            horizons=model.horizons,
            widths=model.networks[0].widths,
            odd=model.odd,
            source=model.source,
        )
        for model in chain
    )
    card = _LessonCard(background=context, courses=tuple(courses))
    weights = {
        f"{depth}/{number}/{name}": tensor.contiguous()
        for depth, model in enumerate(chain)
        for number, network in enumerate(model.networks)
        for name, tensor in network.state_dict().items()
    }
    metadata = json.dumps(card.model_dump(mode="json", exclude_none=True))
    return safetensors.torch.save(weights, {_METADATA_KEY: metadata})


def read_lesson(path: Path) -> tuple[Lesson, Background]:
    """Read the file that `write_lesson` wrote."""
    with naming(path):
        return decode_lesson(path.read_bytes())


def decode_lesson(stored: bytes) -> tuple[Lesson, Background]:
    try:
        weights = safetensors.torch.load(stored)
        header = json.loads(stored[8 : 8 + int.from_bytes(stored[:8], "little")])
        card, lesson = (
            validate(_LessonCard, json.loads(header["__metadata__"][_METADATA_KEY])),
            None,
        )
        if not all(tensor.isfinite().all() for tensor in weights.values()):
            raise ValueError("a weight is not a number")
        for depth, entry in reversed(list(enumerate(card.courses))):
            networks = tuple(
                untrained_network(len(entry.horizons), entry.widths).eval()
                for _ in range(ENSEMBLE_SIZE)
            )
            for number, network in enumerate(networks):
                names = network.state_dict()
                network.load_state_dict({n: weights[f"{depth}/{number}/{n}"] for n in names})
            lesson = Lesson(entry.scale, entry.horizons, networks, entry.odd, entry.source, lesson)
    except GprnetError:
        raise
    except (safetensors.SafetensorError, RuntimeError, KeyError, ValueError) as error:
        raise GprnetError(
            "is damaged, or holds no lesson; copy it again, or predict with the picks again"
        ) from error
    assert lesson
    return lesson, card.background
