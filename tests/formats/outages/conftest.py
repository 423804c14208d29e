import warnings

import pytest
from outage_files import grid

import qss


@pytest.fixture(scope="session")
def case(tmp_path_factory):
    with warnings.catch_warnings(action="ignore", category=qss.DataWarning):
        return grid(tmp_path_factory.mktemp("grid"))
