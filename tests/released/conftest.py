import tarfile

import pytest
from released.archives import ARCHIVES


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    """It has a folder for each archive. Tests share them, so they copy whatever they would change."""
    folder = tmp_path_factory.mktemp("released")
    for name, path in ARCHIVES.items():
        with tarfile.open(path) as archive:
            archive.extractall(folder / name, filter="data")
    return folder
