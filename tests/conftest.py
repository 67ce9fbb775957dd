from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def networks():
    """The folder of public models beside the checkout. Tests that need it skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "networks"
    if not folder.is_dir():
        pytest.skip("the folder of public networks is absent: CONTRIBUTING.md says how to fill it")
    return folder
