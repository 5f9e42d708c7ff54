"""The papers' figures, as docs/reproduction.md lists them."""

from pathlib import Path

import pytest

from reproduction import recorded, synthetic

PAGE = (Path(__file__).parents[1] / "docs" / "reproduction.md").read_text(encoding="utf-8")


def check(figures):
    """A figure that the page calls reproduced is within four errors, whatever the keys."""
    for figure in figures:
        row = f"| {figure.name} | {figure.published} |"
        (line,) = [line for line in PAGE.splitlines() if line.startswith(row)]
        assert "missed" in line or figure._replace(error=1.6 * figure.error).reproduced, figure


def test_the_threshold_process():
    check(synthetic.setar())


@pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
def test_beaver(shared_data):
    check(recorded.beaver(shared_data))
