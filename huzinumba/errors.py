"""The two ways in which a calculation fails, and the one in which it warns."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be computed. The message gives the cause and the remedy."""


class ConvergenceError(RuntimeError):
    """An iteration did not converge, so there is no result."""


def warn(message: str) -> None:
    """Flag something that is allowed but probably not what the user meant."""
    warnings.warn(message, UserWarning, stacklevel=3)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence naming the known spellings nearest to ``name``, or nothing if none is near."""
    spelled = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), spelled, n=3)
    return f" Did you mean {' or '.join(spelled[n] for n in nearest)}?" if nearest else ""


def one_of(argument: str, value: object, choices: Iterable[str]) -> str:
    """The choice that ``value`` spells, whatever its letter case."""
    choices = list(choices)
    if isinstance(value, str) and value.strip().lower() in choices:
        return value.strip().lower()
    raise InputError(f"Unknown {argument} {value!r}: use one of {', '.join(choices)}.")
