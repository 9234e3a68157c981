"""Conversion of a model's evidence to and from the compact form that the cache stores."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gprnet.interpretation.cache import Codec
from gprnet.processing.calibration import Block, LineCalibration
from gprnet.tracking.evidence import (
    MIN_SUPPORT,
    Continuity,
    Echoes,
    Evidence,
    LazyEchoes,
    SecondPrediction,
    TimeErrorModel,
)
from gprnet.tracking.waveforms import Waveforms

# A tenth of the floor that the tracker adds to every bin, so smaller probabilities do not matter.
_CUTOFF = 1e-6
_ARRAYS = "pattern", "bin_ns", "emission_ns", "air_ns", "surface_spread_ns", "bad"


def round_evidence(evidence: Evidence) -> Evidence:
    """Round evidence to the cache's precision, so that cached and fresh evidence are equal."""

    def round_echoes(number: int) -> Echoes:
        echoes = evidence.echoes[number]
        probability = (echoes.probability * (echoes.probability > _CUTOFF)).astype(np.float16)
        # The tracker reads a bin's fine time only where it is well above this probability.
        time_ns = np.where(probability[..., :-1] > MIN_SUPPORT / 2, echoes.time_ns, 0)
        return echoes._replace(probability=probability.astype(np.float32), time_ns=time_ns)

    return replace(evidence, echoes=LazyEchoes(evidence.echoes, round_echoes))


def evidence_codec(calibration: LineCalibration, block: Callable[[], Block]) -> Codec:
    """Return the functions that write a block's rounded evidence to the cache and read it back.

    The traces are not stored, so decoding calls `block` to compute them again.
    """

    def encode(evidence: Evidence) -> dict[str, Any]:
        float16_echoes = [
            (number, echoes.probability.astype(np.float16), *echoes[1:])
            for number, echoes in evidence.echoes.items()
        ]
        second = evidence.second_prediction
        return {name: getattr(evidence, name) for name in (*_ARRAYS, "continuity", "errors")} | {
            "waveforms": evidence.waveforms.waves,
            "echoes": float16_echoes,
            "lobes_ns": [*evidence.lobes_ns.items()],
            "second": second and (*second[:2], [(n, *e) for n, e in second.echoes.items()]),
        }

    def decode(stored: dict[str, Any]) -> Evidence:
        second = stored["second"]
        return Evidence(
            site=calibration.site,
            sampling=calibration.sampling,
            block=block(),
            waveforms=Waveforms(stored["waveforms"], len(stored["bin_ns"])),
            echoes=_decode_echoes(stored["echoes"]),
            continuity=stored["continuity"] and Continuity(*stored["continuity"]),
            lobes_ns=dict(stored["lobes_ns"]),
            errors=TimeErrorModel(*stored["errors"]),
            second_prediction=second
            and SecondPrediction(second[0], second[1], _decode_echoes(second[2])),
            **{name: stored[name] for name in _ARRAYS},
        )

    return Codec(encode, decode)


def _decode_echoes(rows: list[list[Any]]) -> Mapping[int, Echoes]:
    """Rebuild the `Echoes` by pattern number from the rows that the cache stores."""
    return {n: Echoes(probability.astype(np.float32), *rest) for n, probability, *rest in rows}
