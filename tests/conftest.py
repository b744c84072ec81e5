import os
from pathlib import Path

if "PYTEST_XDIST_WORKER" in os.environ:  # the workers fill the cores already
    os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from huzinumba.numerics import strategy

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--geometries", type=Path, help="the folder of other people's structures")
    parser.addoption(
        "--directions", default="4", help="of each slow finite-difference test: a count, or all"
    )


@pytest.fixture
def geometries(request):
    """The folder of structures that are not shipped. Without it, the test is skipped."""
    folder = request.config.getoption("--geometries")
    if folder is None:
        pytest.skip("needs --geometries")
    return folder


@pytest.fixture
def directions(request):
    """How many directions a slow finite-difference test takes, or None for all coordinates."""
    count = request.config.getoption("--directions")
    return None if count == "all" else int(count)


@pytest.fixture
def as_if_large(monkeypatch):
    """Call it with names of shortcuts, or with none for all: jobs of any size then take them."""

    def switch(*names):
        monkeypatch.setattr(strategy, "DEFAULT", strategy.DEFAULT.with_thresholds(0, *names))
        return strategy.DEFAULT

    return switch


@pytest.fixture
def figure(request):
    """Note a measured figure. A run lists them at its end."""
    return lambda text: request.node.user_properties.append(("figure", text))


def pytest_terminal_summary(terminalreporter):
    """List the figures that the tests have noted."""
    reports = [*terminalreporter.getreports("passed"), *terminalreporter.getreports("failed")]
    for report in reports:
        for name, text in report.user_properties:
            if name == "figure":
                terminalreporter.write_line(f"{report.nodeid.partition('::')[2]}: {text}")
