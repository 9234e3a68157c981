"""Conversion of a model's evidence to and from the compact form that the cache stores."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from gprnet.interpretation.cache import Codec
from gprnet.processing.calibration import Block, LineCalibration
from gprnet.support.units import Array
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
# The tracker reads a bin's fine time only where its probability is well above this.
_MIN_TIMED = MIN_SUPPORT / 2
_ARRAYS = "pattern", "bin_ns", "emission_ns", "air_ns", "surface_spread_ns", "bad"


def round_evidence(evidence: Evidence) -> Evidence:
    """Round evidence to the cache's precision, so that cached and fresh evidence are equal.

    Its probabilities are changed in place, as a copy would double the memory of a block.
    """

    def round_echoes(number: int) -> Echoes:
        probability, time_ns, *rest = evidence.echoes[number]
        # NumPy converts small numbers to half precision far more slowly than torch.
        values = torch.from_numpy(probability)
        values.copy_(torch.nn.functional.threshold(values, _CUTOFF, 0).half())
        if time_ns is not None:
            time_ns = time_ns * (probability[..., :-1] > _MIN_TIMED)
        return Echoes(probability, time_ns, *rest)

    return replace(evidence, echoes=LazyEchoes(evidence.echoes, round_echoes))


def _to_sparse(
    values: Array, dtype: torch.dtype | None = None
) -> tuple[tuple[int, ...], Array, Array]:
    """Return an array's shape, a bit for each value that is not 0, and those values."""
    is_set = values != 0
    return values.shape, np.packbits(is_set), torch.from_numpy(values[is_set]).to(dtype).numpy()


def _from_sparse(shape: list[int], bits: Array, values: Array) -> Array:
    """Return the array that `_to_sparse` took, with at least single precision."""
    dense = np.zeros(shape, np.promote_types(values.dtype, np.float32))
    np.place(dense, np.unpackbits(bits, count=dense.size).view(bool), values.astype(dense.dtype))
    return dense


def evidence_codec(calibration: LineCalibration, block: Callable[[], Block]) -> Codec:
    """Return the functions that write a block's rounded evidence to the cache and read it back.

    The traces are not stored, so decoding calls `block` to compute them again.
    """

    def encode(evidence: Evidence) -> dict[str, Any]:
        echoes = [
            (
                number,
                _to_sparse(probability, torch.half),
                None if time_ns is None else _to_sparse(time_ns),
                *rest,
            )
            for number, (probability, time_ns, *rest) in evidence.echoes.items()
        ]
        second = evidence.second_prediction
        return {name: getattr(evidence, name) for name in (*_ARRAYS, "continuity", "errors")} | {
            "waveforms": evidence.waveforms.waves,
            "echoes": echoes,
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
            echoes={
                number: Echoes(
                    _from_sparse(*probability), time_ns and _from_sparse(*time_ns), *rest
                )
                for number, probability, time_ns, *rest in stored["echoes"]
            },
            continuity=stored["continuity"] and Continuity(*stored["continuity"]),
            lobes_ns=dict(stored["lobes_ns"]),
            errors=TimeErrorModel(*stored["errors"]),
            second_prediction=second
            and SecondPrediction(second[0], second[1], {n: Echoes(*e) for n, *e in second[2]}),
            **{name: stored[name] for name in _ARRAYS},
        )

    return Codec(encode, decode)
