"""How a calculation fails or warns, and the checks that many arguments share."""

import difflib
import math
import warnings
from collections.abc import Iterable
from numbers import Real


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


def check_between(argument: str, value: object, low: float, high: float = math.inf) -> None:
    """Refuse anything but a number strictly between the bounds."""
    if not isinstance(value, Real) or isinstance(value, bool) or not low < float(value) < high:
        wanted = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{argument} is {value!r}: give a number {wanted}.")
