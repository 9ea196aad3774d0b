import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

# Set before sbmlosc compiles anything, so that tests leave the user's cache alone.
os.environ.setdefault("SBMLOSC_CACHE", str(Path(tempfile.gettempdir()) / "sbmlosc-test-cache"))
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder with BioModels entries and the SBML Test Suite."""
    folder = Path(os.environ.get("SBMLOSC_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "biomodels").is_dir():
        pytest.skip(f"no reference data in {folder}; set SBMLOSC_DATA")
    return folder
