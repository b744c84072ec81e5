"""Where released programs and pickles look for what has moved or been renamed since.

Each file here serves one part of the package. Nothing else may import from them.
"""

from huzinumba._released import calculations, correlation, drivers, structures


def forward() -> None:
    """Make the old names work."""
    for part in (structures, correlation, calculations, drivers):
        part.forward()
