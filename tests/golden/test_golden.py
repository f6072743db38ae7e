import shutil

from golden.results import EXPECTED, LOGS, results
from support import run


def test_every_result_file_has_its_bytes(either_path, tmp_path):
    shutil.copytree(LOGS, tmp_path / "logs")
    assert run("logpp", "run", tmp_path).stderr == b""
    assert results(tmp_path) == EXPECTED.read_text()
