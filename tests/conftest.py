import os

import pytest
from hypothesis import settings

from solver import environment

environment.configure_process()
environment.prepare()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def here(tmp_path):
    """A fresh working folder."""
    before = os.getcwd()
    os.chdir(tmp_path)
    yield tmp_path
    os.chdir(before)
