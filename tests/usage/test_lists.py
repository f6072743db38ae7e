"""Lists of agents and addresses, as people type them."""

import pytest
from support import error, run

BROWSER = "Mozilla/5.0 (X11; Linux x86_64) Firefox/126.0"
AGENTS = [BROWSER, f"{BROWSER} [FBAN/FBIOS]", f"{BROWSER} AcmeWatch/1.0"]
EVENTS = "time\tdoi\tstatus\taddress\tagent\n" + "".join(
    f"2024-03-01T00:00:00.000Z\t10.1/{n}\t1\t192.0.{n}.7\t{agent}\n"
    for n, agent in enumerate(AGENTS)
)


def screened(tmp_path, option, typed):
    (tmp_path / "list").write_text(typed)
    done = run("logpp-screen", option, "list", stdin=EVENTS.encode(), cwd=tmp_path)
    return [n for n in range(3) if b"10.1/%d" % n not in done.stdout], done.stderr.decode()


@pytest.mark.parametrize(
    ("option", "typed", "dropped"),
    [
        ("--robots", "[monitors]\nAcmeWatch # ours", [2]),
        ("--robots", "[FBAN/FBIOS]", [1]),
        ("--robots", "Zed\rAcmeWatch\r", [2]),
        ("--robots", "192.0.1.0 255.255.255.0", [1]),
        ("--exclude-addresses", "192.0.2.0 netmask 255.255.255.0", [2]),
    ],
)
def test_an_entry_does_what_was_meant(tmp_path, option, typed, dropped):
    assert screened(tmp_path, option, typed) == (dropped, "")


@pytest.mark.parametrize(
    ("option", "typed"),
    [
        *(
            ("--robots", text)
            for text in ("192.0.2.7 monitor", "192.0.2.", "Acme*Watch", "Mozilla")
        ),
        *(("--robots", f"AcmeWatch{text}") for text in (" ; ours", " // ours", " | Z", ", Z Y")),
        ("--robots", "- AcmeWatch"),
        ("--machines", "192.0.2.0/24"),
    ],
)
def test_a_doubtful_entry_gets_a_message(tmp_path, option, typed):
    _, messages = screened(tmp_path, option, f"\n{typed}")
    assert ("warning: list:2: " in messages, messages.count("\n")) == (True, 1)


def test_a_posix_class(tmp_path):
    (tmp_path / "list").write_text("[[:alpha:]]+Watch")
    assert "list:1: " in error("logpp-screen", "--robots", tmp_path / "list", stdin=EVENTS.encode())
