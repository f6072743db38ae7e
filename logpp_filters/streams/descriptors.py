"""How many files this process may keep open."""

import resource
from contextlib import suppress


def spare_descriptors(wanted: int) -> int:
    """Return `wanted`, or half of the limit on open files if that is less.

    The soft limit is raised first, as far as that helps and the hard limit allows.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= 2 * wanted:
        return wanted
    raised = 2 * wanted if hard == resource.RLIM_INFINITY else min(2 * wanted, hard)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 2
