"""Recognizing by name the files that lie among logs but hold no requests."""

import re

UNFINISHED = r".*\.(?:te?mp|part|partial|filepart|crdownload|download|aria2)"
_SUM = r"(?:md5|sha[0-9]*|b2|b3|check)"
_NO_LOGS = {
    "a hidden file": r"\..*",
    "an unfinished download": UNFINISHED,
    "checksums": rf"{_SUM}sums?(?:\.\w+)?|.*\.(?:{_SUM}(?:sums?)?(?:\.txt)?|asc|sig)",
    "a README": r"read_?me(?:\.\w+)*",
    "an error log": r"(?:.*[-_.])?error[._]log(?:[-_.].*)?",
    # Each is written once, to try whether the bucket takes logs.
    "AWS's test file": r"ELB\w+LogTestFile",
    "Cloudflare's test file": r"ownership-challenge[-\w]*\.txt|test\.txt\.gz",
    "a Handle server's extra.log": r"(?:.*[-_.])?extra\.log(?:[-_.].*)?",
}


def why_no_log(name: str) -> str | None:
    own = name.rpartition("/")[2]
    reasons = (why for why, pattern in _NO_LOGS.items() if re.fullmatch(pattern, own, re.I | re.S))
    return next(reasons, None)


def stem(name: str) -> str:
    """Return a file's name without the ending of its compression."""
    return re.sub(r"(?i)\.(?:gz|bz2|xz|zst)$", "", name)
