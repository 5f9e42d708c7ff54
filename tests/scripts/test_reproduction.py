"""The papers' figures, and the misses that docs/reproduction.md lists."""

from pathlib import Path

import jax
import pytest

from reproduction import recorded, synthetic
from reproduction.figures import Figure

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).parents[2] / "docs" / "reproduction.md").read_text(encoding="utf-8")


def check(figures):
    """Each is within four errors, whatever the keys: of the paper, or if missed of the page."""
    for figure in figures:
        row = f"| {figure.name} | {figure.published} |"
        if line := next((x for x in PAGE.splitlines() if x.startswith(row)), None):
            # The page and this run are two experiments of our own size.
            stated = line.split("|")[3].strip()
            figure = figure._replace(published=stated, error=2**0.5 * figure.own_error)
        assert not figure.published or figure._replace(error=1.6 * figure.error).reproduced, figure


def test_a_miss_that_has_moved_fails():
    name = "Joint density MISE, again from realizations"
    check([Figure(name, "0.010", 0.014, 4e-4, 2e-4)])
    for moved in (0.010, 0.017):
        with pytest.raises(AssertionError):
            check([Figure(name, "0.010", moved, 4e-4, 2e-4)])


def test_the_three_gaussians():
    with jax.numpy_rank_promotion("allow"):  # jax.scipy.stats relies on it
        check(synthetic.mixture())


def test_the_threshold_process():
    check(synthetic.setar())


@pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
def test_beaver(shared_data):
    check(recorded.beaver(shared_data))


@pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
def test_san_juan(shared_data):
    check(recorded.san_juan(shared_data))
