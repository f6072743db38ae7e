import pytest
from in_process import Base


@pytest.fixture
def base(tmp_path):
    return Base(tmp_path / "base")
