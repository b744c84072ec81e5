"""The drivers' log."""

import logging

log = logging.getLogger("huzinumba.drivers")


def log_count(title: str, done: int, count: int) -> None:
    """Log how many of a batch are done. On a terminal, the command line shows that as a bar."""
    log.info("%s %d of %d", title, done, count, extra={"bar": (title, done, count)})
