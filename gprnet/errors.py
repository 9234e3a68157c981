"""The one exception that bad input raises."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

# A message quotes so much of a user's text at most.
MAX_QUOTED_CHARACTERS = 40


class GprnetError(ValueError):
    """Input that gprnet cannot use. The message names the cause and, where known, the mend."""


class Conflict(GprnetError):
    """Another program or tab has changed the survey since it was last read."""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's name in front of any complaint raised inside."""
    try:
        yield
    except GprnetError as error:
        if str(error).startswith(f"{source}:"):
            raise
        raise GprnetError(f"{source}: {error}") from error
    except OSError as error:
        raise GprnetError(f"{source}: {error.strerror or error}") from error


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Advice for a word that is not among the choices."""
    choices = list(choices)
    matches = get_close_matches(word, choices, n=1)
    return f"did you mean '{matches[0]}'?" if matches else f"choose from {', '.join(choices)}"
