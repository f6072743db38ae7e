import os
import shutil

import pytest
from sample_logs import SAMPLE_LINES, write_logs
from sample_mdc import write_mdc
from support import run


def pytest_collection_modifyitems(items):
    """Spark's tests take as long as all other servers' together, so one worker starts on them."""
    items.sort(key=lambda item: item.path.name != "test_spark.py")


@pytest.fixture(scope="session")
def sample_base(tmp_path_factory):
    """A finished base directory, made from the sample logs. Tests only read it."""
    base = tmp_path_factory.mktemp("sample base")
    write_logs(base, SAMPLE_LINES, stories=True)
    run("logpp", "run", base)
    return base


def copy_or_link(source, target):
    """distribute/ has thousands of files. logpp replaces them, and never writes into them."""
    in_distribute = os.path.basename(os.path.dirname(source)) == "distribute"
    (os.link if in_distribute else shutil.copy2)(source, target)


@pytest.fixture
def scratch(sample_base, tmp_path):
    """Where the docs' examples run: a directory with logs/, mdc/ and base/."""
    write_mdc(tmp_path / "mdc")
    shutil.copytree(sample_base / "logs", tmp_path / "logs")
    shutil.copytree(sample_base, tmp_path / "base", symlinks=True, copy_function=copy_or_link)
    return tmp_path


@pytest.fixture(params=["tuned", "pure"])
def either_path(request, monkeypatch):
    """Run the test's commands on the C path, and again on the Python path."""
    import support

    monkeypatch.setitem(support.ENV, "LOGPP_PURE", "1" if request.param == "pure" else "0")
