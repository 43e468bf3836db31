import os
from pathlib import Path

import jax
import pytest


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real catalogs, or a skip where there is none."""
    folder = Path(os.environ.get("QUAKEJAX_DATA", ""))
    if not (folder / "scedc_m3.csv").exists():
        pytest.skip("QUAKEJAX_DATA does not name a folder with the real catalogs")
    return folder.resolve()


@pytest.fixture
def x64():
    """64-bit mode for one test. The suite runs with it off, as a user's program does."""
    with jax.enable_x64(True):
        yield
