"""A network with everything needed to use it, and its stored form: the checkpoint."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.torch
import torch
from pydantic import Field

from gprnet import __version__
from gprnet.errors import GprnetError, naming, suggestion
from gprnet.nn.classic import ClassicNetwork
from gprnet.nn.default import DefaultNetwork
from gprnet.nn.hierarchy import Architecture, Hierarchy
from gprnet.processing.grid import SAMPLES_PER_PERIOD, Survey
from gprnet.processing.traveltime import depths_m
from gprnet.simulation import pulses
from gprnet.simulation.ground import pattern_ranges
from gprnet.site import Site
from gprnet.support.config import FormatVersion, Section, validate
from gprnet.support.files import atomic, shipped, write_json
from gprnet.support.text import read_text
from gprnet.support.units import LIGHT_M_NS, Array

CARD_FILE, WEIGHTS_FILE = "card.json", "weights.safetensors"


class Calibration(Section):
    """Fitted on held-out scans: NN1's temperature, and a factor on each interface's interval."""

    temperature: float = Field(default=1.0, gt=0)
    width_factors: tuple[float, ...] = ()

    def width_factor(self, interface: int) -> float:
        return self.width_factors[interface] if interface < len(self.width_factors) else 1.0


class Card(Section):
    format_version: FormatVersion = 1
    gprnet_version: str = __version__
    site: Site
    survey: Survey
    architecture: Architecture = Architecture()
    calibration: Calibration = Calibration()
    recipe: dict[str, Any] = Field(default_factory=dict)
    scores: dict[str, Any] = Field(default_factory=dict)
    weights_sha256: str = ""


@dataclass
class Model:
    card: Card
    network: Hierarchy

    @classmethod
    def untrained(cls, card: Card) -> "Model":
        site, band = card.site, card.survey.top
        shape = pulses.named(site.radar.pulse or "ricker", band.frequency_mhz)
        shape = pulses.sampled(band.waveform) if band.waveform else shape
        half = 3 * SAMPLES_PER_PERIOD // 2
        pulse = shape(np.arange(-half, half + 1) * card.survey.sample_interval_ns)
        index_range = np.sqrt([pattern_ranges(site, pattern)[1, :-1] for pattern in site.patterns])
        preset = ClassicNetwork if card.architecture.preset == "classic" else DefaultNetwork
        tensors = torch.tensor(pulse).float(), torch.tensor(index_range).float()
        return cls(card, preset(card.architecture, card.survey, *tensors))

    def depths_m(self, times: Array, index: Array, air_time: Array, offset_m: Array) -> Array:
        """Depths from NN2's times, which are in samples."""
        interval_ns = self.card.survey.sample_interval_ns
        # The classic NN2 learns depths outright, so its times hold no moveout.
        offset_m = offset_m * (self.card.architecture.preset != "classic")
        return depths_m(
            times * interval_ns, index, offset_m, air_time * interval_ns * LIGHT_M_NS / 2
        )

    def save(self, folder: Path) -> None:
        state = {
            name: t.detach().cpu().contiguous() for name, t in self.network.state_dict().items()
        }
        # Half precision for the large matrices halves the file and moves no depth measurably.
        stored = safetensors.torch.save(
            {name: t.half() if t.numel() > 4096 else t for name, t in state.items()}
        )
        self.card = self.card.model_copy(
            update={"weights_sha256": hashlib.sha256(stored).hexdigest()}
        )
        with atomic(folder / WEIGHTS_FILE) as scratch:
            scratch.write_bytes(stored)
        write_json(folder / CARD_FILE, self.card.model_dump(mode="json", exclude_none=True))

    @classmethod
    def load(cls, name_or_dir: str | Path) -> "Model":
        folder = checkpoint_folder(name_or_dir)
        advice = "copy the checkpoint again, or retrain it"
        with naming(folder / CARD_FILE):
            try:
                card = validate(Card, json.loads(read_text(folder / CARD_FILE)))
            except json.JSONDecodeError as error:
                raise GprnetError(f"is damaged ({error}); {advice}") from error
        with naming(folder / WEIGHTS_FILE):
            if not (folder / WEIGHTS_FILE).is_file():
                raise GprnetError(f"is missing; {advice}")
            stored = (folder / WEIGHTS_FILE).read_bytes()
            if hashlib.sha256(stored).hexdigest() != card.weights_sha256:
                raise GprnetError(f"is damaged: its SHA-256 is not the card's; {advice}")
            try:
                with torch.random.fork_rng([]):
                    model = cls.untrained(card)
                model.network.load_state_dict(safetensors.torch.load(stored))
            except (RuntimeError, safetensors.SafetensorError) as error:
                raise GprnetError(f"does not fit the network on the card; {advice}") from error
        model.network.eval()
        return model


def checkpoint_folder(name_or_dir: str | Path) -> Path:
    path = Path(name_or_dir)
    known = {
        card.parent.name: card.parent for card in shipped("checkpoints").glob(f"*/{CARD_FILE}")
    }
    if path.name in (CARD_FILE, WEIGHTS_FILE):
        path = path.parent
    if (path / CARD_FILE).is_file():
        return path
    if str(name_or_dir) in known:
        return known[str(name_or_dir)]
    if path.exists():
        raise GprnetError(
            f"{path}: is no checkpoint: it has no {CARD_FILE}. "
            "If its training was cut short, run the same `gprnet train` command again"
        )
    raise GprnetError(f"{path}: no such checkpoint folder or name; {suggestion(str(path), known)}")
