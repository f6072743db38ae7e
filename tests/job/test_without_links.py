"""Some file systems, such as exFAT and many network shares, have no symbolic links."""

import pytest
from bases import put, stream
from support import ENV, ROOT, shell


@pytest.mark.parametrize("command", ["logpp run .", f"'{ROOT}/pipelines.sh' plain logs ."])
def test_a_second_name_is_a_copy(command, tmp_path):
    (ln := tmp_path / "ln").write_text("#!/bin/sh\necho 'ln: not permitted' >&2\nexit 1\n")
    ln.chmod(0o755)
    put(base := tmp_path / "base", "a.log", stream(1, 50))
    assert shell(command, base, env={"PATH": f"{tmp_path}:{ENV['PATH']}"}).stderr == b""
    for kind in ("filtered", "unfiltered"):
        copy = base / f"analyzed/day-domain-{kind}.csv-chunks"
        assert not copy.is_symlink()
        assert copy.read_bytes() == (base / f"analyzed/day-{kind}-domain.csv-chunks").read_bytes()
