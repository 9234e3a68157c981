"""Load a checkpoint of any released format."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from gprnet.errors import GprnetError, prefix_errors
from gprnet.models.interface import Model
from gprnet.models.section.card import SectionCard
from gprnet.models.section.model import SectionModel
from gprnet.models.storage import CARD_FILE, checkpoint_folder, read_card, read_weights
from gprnet.models.trace.card import TraceCard
from gprnet.models.trace.model import TraceModel
from gprnet.support.config import ConfigModel, validate

# For each `format_version`: the card's class, and the function that builds an untrained model.
FORMATS: dict[int, tuple[type[ConfigModel], Callable[[Any], Model]]] = {
    1: (TraceCard, TraceModel.untrained),
    2: (SectionCard, SectionModel.untrained),
    3: (SectionCard, SectionModel.untrained),
    4: (SectionCard, SectionModel.untrained),
}


def load_model(name_or_dir: str | Path) -> Model:
    """Load a model and its weights, given a shipped checkpoint's name or a checkpoint folder."""
    folder = checkpoint_folder(name_or_dir)
    content = read_card(folder)
    version = content.get("format_version", 1) if isinstance(content, dict) else 1
    with prefix_errors(folder / CARD_FILE):
        if version not in tuple(FORMATS):
            formats = f"{min(FORMATS)} to {max(FORMATS)}"
            raise GprnetError(
                f"this release reads formats {formats}, not {version!r}; upgrade gprnet"
            )
        card_type, build = FORMATS[version]
        card = validate(card_type, content)
    with torch.random.fork_rng([]):
        model = build(card)
    read_weights(folder, model.card.weights_sha256, model.network)
    return model
