"""Point-charge files: ``q x y z`` on each line, after an optional count."""

import os

from huzinumba.errors import InputError
from huzinumba.formats import text


def read_rows(path: str | os.PathLike[str]) -> list[list[float]]:
    """A row [q, x, y, z] for each charge, in ångström."""
    stripped = (line.partition("#")[0] for line in text.read_lines(path))
    lines = [(row, line) for row, line in enumerate(stripped, 1) if line.strip()]
    counted = text.count(lines[0][1]) if lines else None
    rows = []
    for row, line in lines[counted is not None :]:
        place, words = f"{path}, line {row}", line.split()
        # A fifth number could be an index before the charge as well as a radius after z.
        if len(words) < 4 or (len(words) > 4 and text.is_number(words[4])):
            raise InputError(
                f"{place}: expected four numbers, found {line.strip()[:60]!r}. "
                "Write each charge as 'q x y z'."
            )
        rows.append([text.number(word, place) for word in words[:4]])
    if counted not in (None, len(rows)):
        raise InputError(
            f"{path}, line {lines[0][0]}: the count is {counted} charges, but {len(rows)} follow. "
            "Correct the count, or remove it."
        )
    return rows
