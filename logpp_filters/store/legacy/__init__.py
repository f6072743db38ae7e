"""Bases that an earlier logpp or LogPPJ wrote. All that knows their formats is here.

migration.py     opens formats 1 and 2 as they are, and migrates them
format1.py       format 1 in the terms of format 2
format2.py       format 2 in today's terms
provisional.py   keys for old logs, of which only prints were kept, or not even those
recognition.py   true keys for them, when their lines are read again
watching.py      what recognition needs noted while a log is read
repairs.py       files that changed before format 1 was migrated
importing.py     the counts of format 1 and of LogPPJ
logppj.py        which months LogPPJ wrote
"""

from collections.abc import Mapping
from typing import Any


def has_shards(record: Mapping[str, Any]) -> bool:
    """Say whether readers can open a ledger as it is. Format 2 has today's shards."""
    return bool(record["format"] >= 2)
