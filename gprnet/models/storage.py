"""Read and write checkpoints: folders with the weights and a card that holds their hash."""

import hashlib
import json
from pathlib import Path
from typing import Any, TypeVar

import safetensors.torch
from torch import Tensor, nn

from gprnet.errors import GprnetError, prefix_errors, suggestion
from gprnet.support.config import ConfigModel
from gprnet.support.files import shipped_path
from gprnet.support.text import read_text
from gprnet.support.writing import write_bytes, write_json

CARD_FILE, WEIGHTS_FILE = "card.json", "weights.safetensors"
_ADVICE = "copy the checkpoint again, or retrain it"
# Larger tensors are stored in half precision, which halves the file and moves no depth measurably.
_MAX_FLOAT32_SIZE = 4096

AnyCard = TypeVar("AnyCard", bound=ConfigModel)


def checkpoint_folder(name_or_dir: str | Path) -> Path:
    """Return a checkpoint's folder, given a shipped name, the folder, or one of its two files."""
    path = Path(name_or_dir)
    known = {
        card.parent.name: card.parent for card in shipped_path("checkpoints").glob(f"*/{CARD_FILE}")
    }
    if path.name in (CARD_FILE, WEIGHTS_FILE):
        path = path.parent
    if (path / CARD_FILE).is_file():
        return path
    if str(name_or_dir) in known:
        return known[str(name_or_dir)]
    if path.exists():
        raise GprnetError(
            f"{path}: is not a checkpoint: it has no {CARD_FILE}. "
            "If its training was cut short, run the same `gprnet train` command again"
        )
    raise GprnetError(f"{path}: no such checkpoint folder or name; {suggestion(str(path), known)}")


def read_card(folder: Path) -> Any:
    """Return the parsed JSON of a checkpoint's card, without validating it."""
    with prefix_errors(folder / CARD_FILE):
        try:
            return json.loads(read_text(folder / CARD_FILE))
        except json.JSONDecodeError as error:
            raise GprnetError(f"is damaged ({error}); {_ADVICE}") from error


def read_weights(folder: Path, sha256: str, network: nn.Module) -> None:
    """Load a checkpoint's weights into the network, after checking them against `sha256`."""
    with prefix_errors(folder / WEIGHTS_FILE):
        if not (folder / WEIGHTS_FILE).is_file():
            raise GprnetError(f"is missing; {_ADVICE}")
        stored = (folder / WEIGHTS_FILE).read_bytes()
        if hashlib.sha256(stored).hexdigest() != sha256:
            raise GprnetError(f"is damaged: its SHA-256 differs from that in the card; {_ADVICE}")
        try:
            network.load_state_dict(safetensors.torch.load(stored))
        except (RuntimeError, safetensors.SafetensorError) as error:
            raise GprnetError(f"does not fit the network on the card; {_ADVICE}") from error
    network.eval()


def round_as_stored(network: nn.Module) -> None:
    """Round a network's weights as a checkpoint does, so that it predicts as its copies will."""
    network.load_state_dict(_stored_weights(network))


def _stored_weights(network: nn.Module) -> dict[str, Tensor]:
    """Return a network's weights on the CPU, with the large ones in half precision."""
    state = {name: t.detach().cpu().contiguous() for name, t in network.state_dict().items()}
    is_large = {
        name: t.is_floating_point() and t.numel() > _MAX_FLOAT32_SIZE for name, t in state.items()
    }
    return {name: t.half() if is_large[name] else t for name, t in state.items()}


def write_checkpoint(folder: Path, card: AnyCard, network: nn.Module) -> AnyCard:
    """Write the weights and the card to a folder, and return the card with the weights' hash."""
    stored = safetensors.torch.save(_stored_weights(network))
    card = card.model_copy(update={"weights_sha256": hashlib.sha256(stored).hexdigest()})
    write_bytes(folder / WEIGHTS_FILE, stored)
    write_json(folder / CARD_FILE, card.model_dump(mode="json", exclude_none=True))
    return card
