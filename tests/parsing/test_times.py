"""Times as servers write them when they are not set to English, or to the usual format."""

import pytest
from support import run

pytestmark = pytest.mark.usefixtures("either_path")
# What SimpleDateFormat gives for MMM in Java 17.
MONTHS = {
    "en-GB": "Jan Feb Mar Apr May Jun Jul Aug Sept Oct Nov Dec",
    "en-AU": "Jan Feb Mar Apr May June July Aug Sept Oct Nov Dec",
    "de": "Jan. Feb. März Apr. Mai Juni Juli Aug. Sept. Okt. Nov. Dez.",
    "de-AT": "Jän. Feb. März Apr. Mai Juni Juli Aug. Sep. Okt. Nov. Dez.",
    "fr-CA": "janv. févr. mars avr. mai juin juill. août sept. oct. nov. déc.",
    "es": "ene feb mar abr may jun jul ago sept oct nov dic",
    "it": "gen feb mar apr mag giu lug ago set ott nov dic",
    "pt": "jan. fev. mar. abr. mai. jun. jul. ago. set. out. nov. dez.",
    "nl": "jan. feb. mrt. apr. mei jun. jul. aug. sep. okt. nov. dec.",
    "sv": "jan. feb. mars apr. maj juni juli aug. sep. okt. nov. dec.",
    "da": "jan. feb. mar. apr. maj jun. jul. aug. sep. okt. nov. dec.",
    "nb": "jan. feb. mar. apr. mai jun. jul. aug. sep. okt. nov. des.",
}
LINE = '192.0.2.1 - - [09/{}/2021:10:11:12 +0100] "GET /a HTTP/1.1" 200 5 "-" "-"\n'
CADDY = '{{"ts":{},"request":{{"method":"GET","uri":"/a"}},"status":200}}\n'


def times(text, *options):
    done = run("logpp-parse", "--fields=time", *options, stdin=text.encode())
    return done.stdout.decode().split(), done.stderr.decode()


@pytest.mark.parametrize("options", [[], ['--log-format=%a - - %t "%r" %>s %b "-" "-"']])
def test_a_month_in_a_java_servers_locale(options):
    text = "".join(LINE.format(name) for names in MONTHS.values() for name in names.split())
    expected = [f"2021-{month:02}-09T09:11:12.000Z" for month in range(1, 13)]
    assert times(text, *options) == (expected * len(MONTHS), "")


def test_an_unknown_month_is_not_guessed():
    """This is November in Finnish."""
    found, said = times(LINE.format("Mar") * 20 + LINE.format("marras"))
    assert (len(found), "1 bad date" in said) == (20, True)


@pytest.mark.parametrize(
    "stamp", ["1709978400123.4563", "1.7099784001234563e+12", '"2024/03/09 10:00:00.123"']
)
def test_caddys_times(stamp):
    found = times(CADDY.format(stamp) * 20, "--log-format=zone=UTC auto")
    assert found == (["2024-03-09T10:00:00.123Z"] * 20, "")


def test_caddys_wall_clock_may_be_local():
    text = CADDY.format("1709978400") + CADDY.format('"2024/03/09 10:00:00"')
    assert "a time with no zone" in times(text)[1]
