"""Store a pick model as a lesson file: safetensors weights, with JSON in the metadata."""

import json
from pathlib import Path
from typing import Annotated

import safetensors.torch
from pydantic import Field

from gprnet import __version__
from gprnet.errors import GprnetError, prefix_errors
from gprnet.site import Site, Span
from gprnet.support.config import ConfigModel, FormatVersion, validate
from gprnet.support.files import matching_files
from gprnet.support.writing import write_bytes
from gprnet.teaching.pick_model import OutlierPick, PickModel, TaughtHorizon
from gprnet.teaching.training import NETWORK_COUNT, untrained_network
from gprnet.teaching.view import ViewScale

LESSON_FILE = "lesson.safetensors"
_KEY = "gprnet lesson"


class LessonContext(ConfigModel):
    """The checkpoint, and the site or permittivity, with which a pick model was trained."""

    checkpoint: str
    site: Site | None = None
    permittivity: Span | None = None


class _ModelCard(ConfigModel):
    scale: ViewScale
    horizons: tuple[TaughtHorizon, ...] = Field(min_length=1)
    widths: tuple[Annotated[int, Field(ge=1, le=512)], ...] = Field(min_length=1, max_length=8)
    odd: tuple[OutlierPick, ...] = ()
    source: str = ""


class _LessonCard(ConfigModel):
    """A lesson file's metadata. `courses` lists the pick models in it, the newest first."""

    format_version: FormatVersion = 1
    gprnet_version: str = __version__
    background: LessonContext
    courses: tuple[_ModelCard, ...] = Field(min_length=1)


def lesson_path(folder: Path, stem: str | None = None) -> Path:
    """Return the path of a folder's lesson file, or of one line's, given that line's `stem`."""
    return folder / (f"{stem}.{LESSON_FILE}" if stem else LESSON_FILE)


def find_lesson(name_or_path: str | Path) -> Path | None:
    """Return the lesson file that a `--checkpoint` file or folder refers to, or None."""
    path = Path(name_or_path)
    if path.name.endswith(LESSON_FILE):
        return path
    if lesson_path(path).is_file():
        return lesson_path(path)
    found = matching_files(path, f"*.{LESSON_FILE}")
    if len(found) > 1:
        raise GprnetError(
            f"{path}: each of {len(found)} lines has its own lesson; name one, such as "
            f"{found[0].name}, or predict them with --together"
        )
    return found[0] if found else None


def write_lesson(lesson: PickModel, context: LessonContext, path: Path) -> None:
    """Write a pick model, the models applied before it, and its context to a lesson file."""
    write_bytes(path, encode_lesson(lesson, context))


def encode_lesson(lesson: PickModel, context: LessonContext) -> bytes:
    """Return the bytes of a lesson file for a pick model and the models applied before it."""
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
    return safetensors.torch.save(weights, {_KEY: metadata})


def read_lesson(path: Path) -> tuple[PickModel, LessonContext]:
    """Read a lesson file, and return its pick model and what that was trained with."""
    with prefix_errors(path):
        return decode_lesson(path.read_bytes())


def decode_lesson(stored: bytes) -> tuple[PickModel, LessonContext]:
    """Parse the contents of a lesson file. Raise `GprnetError` if they are damaged."""
    try:
        weights = safetensors.torch.load(stored)
        header = json.loads(stored[8 : 8 + int.from_bytes(stored[:8], "little")])
        card, lesson = (validate(_LessonCard, json.loads(header["__metadata__"][_KEY])), None)
        if not all(tensor.isfinite().all() for tensor in weights.values()):
            raise ValueError("a weight is not a number")
        for depth, entry in reversed(list(enumerate(card.courses))):
            networks = tuple(
                untrained_network(len(entry.horizons), entry.widths).eval()
                for _ in range(NETWORK_COUNT)
            )
            for number, network in enumerate(networks):
                names = network.state_dict()
                network.load_state_dict({n: weights[f"{depth}/{number}/{n}"] for n in names})
            lesson = PickModel(
                entry.scale, entry.horizons, networks, entry.odd, entry.source, lesson
            )
    except GprnetError:
        raise
    except (safetensors.SafetensorError, RuntimeError, KeyError, ValueError) as error:
        raise GprnetError(
            "is damaged, or holds no lesson; copy it again, or predict with the picks again"
        ) from error
    assert lesson
    return lesson, card.background
