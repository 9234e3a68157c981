"""What a user may choose for one prediction."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    season: str | None = None
    time_zero_ns: float | None = None
    tracker: bool = True
    feedback: bool = True
    consistency: bool = True
