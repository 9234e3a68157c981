"""The exceptions that bad input raises, and helpers for their messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

# An error message quotes at most this much of the user's text.
MAX_QUOTE_LENGTH = 40


class GprnetError(ValueError):
    """Input that gprnet cannot use. The message names the cause and, where known, the fix.

    It is a subclass of `ValueError`.

    Examples:
        >>> import gprnet
        >>> gprnet.read("missing.dzt")
        Traceback (most recent call last):
        gprnet.errors.GprnetError: missing.dzt: no such file
    """


class Conflict(GprnetError):
    """Another program or tab has changed the survey since it was last read."""


class UnknownHorizon(GprnetError):
    """A table has a horizon `name` that is not one of the `choices`."""

    def __init__(self, name: str, choices: Iterable[str]) -> None:
        super().__init__(f"the site has no horizon '{name}'; {suggestion(name, choices)}")
        self.name = name


@contextmanager
def prefix_errors(source: object) -> Iterator[None]:
    """Re-raise any GprnetError or OSError as a GprnetError that starts with `source: `."""
    try:
        yield
    except GprnetError as error:
        if str(error).startswith(f"{source}:"):
            raise
        raise GprnetError(f"{source}: {error}") from error
    except OSError as error:
        raise GprnetError(f"{source}: {error.strerror or error}") from error


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a hint for an error message: the choice closest to `word`, or else all choices."""
    choices = list(choices)
    matches = get_close_matches(word, choices, n=1)
    return f"did you mean '{matches[0]}'?" if matches else f"choose from {', '.join(choices)}"
