"""Loading of TOML files into validated models, with errors that name the key."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from gprnet.errors import GprnetError, prefix_errors, suggestion
from gprnet.support.files import shipped_path
from gprnet.support.text import read_text

# This applies to every key. Raw pulse samples are the largest numbers that such a file holds.
MAX_MAGNITUDE = 1e10


class ConfigModel(BaseModel):
    """Base class for a TOML table. Keys are case-insensitive, and unknown keys are errors."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _normalize_keys(cls, table: Any) -> Any:
        """Return a TOML table with lower-case keys; raise an error for unknown or repeated keys."""
        if not isinstance(table, dict):
            return table
        lowercased = {str(key).lower(): value for key, value in table.items()}
        if len(lowercased) < len(table):
            raise ValueError("a key appears twice, in different letter case; remove one")
        for key in lowercased:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'; {suggestion(key, cls.model_fields)}")
        return lowercased


def valid_range(minimum: float, maximum: float) -> BeforeValidator:
    """Return a validator for a range within the limits, written as [low, high] or one value."""

    def parse_range(value: Any) -> tuple[float, float]:
        """Return (low, high) from a pair or a single number; it must lie within the limits."""
        pair = value if isinstance(value, list | tuple) else [value, value]
        if len(pair) != 2 or any(type(end) not in (int, float) for end in pair):
            raise ValueError(f"give a number or a range [low, high], not {value!r}")
        low, high = pair
        if low > high:
            raise ValueError(f"the range is reversed; write [{high}, {low}]")
        if not minimum <= low <= high <= maximum:
            raise ValueError(f"{value} is outside the limits {minimum:g} to {maximum:g}")
        return low, high

    return BeforeValidator(parse_range)


def _check_version(version: Any) -> Any:
    """Return a file's `format_version`, or raise an error if this release cannot read it."""
    if type(version) is not int and version != 1:
        raise ValueError(f"give a whole number without quotes, not {version!r}")
    if version != 1:
        raise ValueError(f"this release reads version 1, not {version!r}; upgrade gprnet")
    return version


AsList = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
FormatVersion = Annotated[int, BeforeValidator(_check_version)]
Validated = TypeVar("Validated", bound=BaseModel)


def validate(model: type[Validated], content: Any) -> Validated:
    """Build `model` from `content`, or raise an error that names the first invalid key."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in problem["loc"])
        cause = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "missing":
            cause = "this key is missing; add it"
        raise GprnetError(f"{key.lstrip('.')}: {cause}" if key else cause) from error


def locate_toml(name_or_path: str | Path, *folders: str) -> Path:
    """Return the path if it is a file, or else that of the packaged TOML file of that name.

    `folders` are the subfolders of `datasets` to search.
    """
    path = Path(name_or_path)
    if path.is_file():
        return path
    by_name = {
        p.stem: p for f in folders for p in sorted(shipped_path(f"datasets/{f}").glob("*.toml"))
    }
    name = re.sub(r"[- ]", "_", str(name_or_path).lower())
    if name not in by_name:
        raise GprnetError(f"{path}: no such file or shipped name; {suggestion(name, by_name)}")
    return by_name[name]


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file; raise an error if it is invalid or holds a NaN or a huge number."""
    text = read_text(path, reject_garbled=True)
    with prefix_errors(path):
        try:
            content = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise GprnetError(
                f"not valid TOML: {error}. Use straight quotes and decimal points"
            ) from error
        _check_magnitudes(content, "")
    return content


def _check_magnitudes(value: Any, key: str) -> None:
    """Raise an error if any nested number is NaN or exceeds `MAX_MAGNITUDE`."""
    if isinstance(value, dict):
        for name, child in value.items():
            _check_magnitudes(child, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for child in value:
            _check_magnitudes(child, key)
    elif isinstance(value, int | float) and not abs(value) <= MAX_MAGNITUDE:
        raise GprnetError(f"{key}: {value} is beyond the limit of {MAX_MAGNITUDE:g}")
