"""The samples of every log format, with a marked secret in each field that a visitor controls."""

import re

MARK, ADDRESS = "zq9secret", "203.0.113.77"
# What a visitor may add to a name. The first is harmless, so that each format has a dataset.
TAILS = ["", "?token={}", "&token={}&email={}@uni.example", "%3Fkey%3D{}", "%2526key%253D{}"]
TAILS += [";jsessionid={}", "%20{}@uni.example", "%20{}%40uni.example", "%23access_token={}"]
PLACES = ["/records/NAME", "/get?id=NAME", "/get?id=http://{}.internal/7", "/share/{}", "/get/{}"]
# The samples' own words for each thing that a visitor controls, and what takes their place.
PLANTED = {
    r"192\.0\.2\.\d+": ADDRESS,
    r"(?:repo|data|journal)\.example\.org": "{}.internal",
    r"en\.wikipedia\.org\\?/": "{}.lan/?key={}",
    r"\b(?:ann|Ann Lee|s1|c1|a\.csv)\b": "{}",
    r"Firefox|curl/8[.\d]*|Mozilla\\?/5\.0": "Mozilla/5.0({})",
    r"(?<=[\t]-\t)/dataset\.xhtml\?null": "http://{}.internal/dataset.xhtml?key={}",
}
PATH = r'(?:(?<=[\t "])|(?<=internal)|(?<=:443))\\?/(?:[a-g]\b(?:%2520b|%20b)?|j/article[\w/]+)'
NAME = r"10\.5555/[\w%]+|(?<=\t)(?:doi:|hdl:)[\w./]+"


def planted(format, rng, times=1):
    """Return the format's samples, once for each tail, with a secret in each visitor's field.

    A tail's secret is the same each of the `times` that it comes. The other secrets differ.
    """
    text = "".join(sample["lines"] for sample in format.data["samples"])
    # Make the lines count: in March 2024, with success, and with an agent.
    text = text.replace("2025", "2024").replace("17416872", "17099784").replace(":404", ":200")
    text = text.replace("01-11", "03-11").replace("200 5\n", '200 5 "-" "Firefox"\n')
    text = text.replace(r"200 5\n", r"200 5 \"-\" \"Firefox\"\n")
    for pattern, secret in PLANTED.items():
        text = re.sub(pattern, secret, text)
    copies = []
    for tail in [tail.replace("{}", f"{MARK}{rng.randrange(1000)}") for tail in TAILS] * times:
        for place in {PLACES[0], rng.choice(PLACES)}:
            copy = re.sub(PATH, place.replace("NAME", format.name + tail), text)
            copies.append(re.sub(NAME, f"10.5555/{format.name}{tail}", copy))
    return re.sub("{}", lambda _: f"{MARK}{rng.randrange(10**6)}", "".join(sorted(copies)))
