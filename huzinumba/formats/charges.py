"""Point-charge files: ``q x y z`` on each line, after an optional count, or PQR."""

import os
from pathlib import Path

from huzinumba.errors import InputError
from huzinumba.formats import pdb, text

MOST_CHARGES = 2_000_000


def check_charge_count(count: int, place: str) -> None:
    """Refuse more charges than the limit."""
    if count > MOST_CHARGES:
        raise InputError(
            f"{place} has {count:,} point charges, past the limit of {MOST_CHARGES:,}: leave the "
            "distant ones out."
        )


def read_rows(path: str | os.PathLike[str]) -> list[list[float]]:
    """A row [q, x, y, z] for each charge, in ångström."""
    every = text.read_lines(path)
    if records := pdb.pqr_records(every):
        if Path(path).suffix.lower() in (".pdb", ".ent"):
            raise InputError(f"{path} is a PDB file, which holds no charges: give a PQR file.")
        check_charge_count(len(records), str(path))
        fields = (pdb.pqr_fields(every[row], f"{path}, line {row + 1}") for row in records)
        return [[q, x, y, z] for x, y, z, q in fields]
    stripped = (line.partition("#")[0] for line in every)
    lines = [(row, line) for row, line in enumerate(stripped, 1) if line.strip()]
    counted = text.count(lines[0][1]) if lines else None
    check_charge_count(len(lines) if counted is None else max(counted, len(lines) - 1), str(path))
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
