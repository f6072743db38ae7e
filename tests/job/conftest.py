import subprocess

import pytest
from support import shared


@pytest.fixture
def logppj(tmp_path):
    """A base directory that LogPPJ wrote."""
    subprocess.run(["tar", "xf", shared("reference/logppj-base.tar.xz")], cwd=tmp_path, check=True)
    return tmp_path / "logppj"
