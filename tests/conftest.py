import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    folder = os.environ.get("JAXHYDRO_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real records: set JAXHYDRO_DATA to their folder")
    return Path(folder)
