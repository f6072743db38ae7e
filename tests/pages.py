"""The examples in the manual."""

import re
import runpy

from support import ROOT

BUILD = runpy.run_path(str(ROOT / "man/build.py"))


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / page).read_text())


def example(page, text, language="sh", replace=None):
    """Return the one block that holds a text, with this test's paths and servers put in."""
    (block,) = (block for block in blocks(page, language) if text in block)
    return adapted(block, replace)


def help_examples(command, replace=None):
    return adapted(BUILD["parser_of"](command).examples, replace)


def adapted(text, replace):
    """Replace in one pass, as a new text may hold an old one: a checkout may lie in /tmp/."""
    if not replace:
        return text
    assert all(old in text for old in replace)
    return re.sub("|".join(map(re.escape, replace)), lambda found: str(replace[found[0]]), text)
