"""The C modules. They are optional: without a compiler the Python path runs."""

from pathlib import Path

from setuptools import Extension, setup


def extension(module: str, sources: list[str], headers: list[str]) -> Extension:
    return Extension(
        f"logpp_filters.{module}",
        sources=[f"logpp_filters/{name}" for name in sources],
        depends=[f"logpp_filters/{name}" for name in [*headers, "streams/bytes.h"]],
        extra_compile_args=["-std=gnu11", "-O3", "-fno-strict-aliasing", "-fvisibility=hidden"],
        optional=True,
    )


setup(
    ext_modules=[
        extension(
            "store.engine._native",
            [f"store/engine/{name}.c" for name in ("lines", "bag")],
            ["store/engine/keys.h", "counts/rows.h"],
        ),
        extension(
            "parsing._scanner",
            ["parsing/scanner.c"],
            [f"parsing/{path.name}" for path in sorted(Path("logpp_filters/parsing").glob("*.h"))],
        ),
        extension(
            "usage._screening",
            ["usage/clicks.c", "usage/judging.c", "usage/sushi/visits.c"],
            ["usage/cells.h", "counts/rows.h"],
        ),
        extension(
            "counts._tally",
            [f"counts/{path.name}" for path in sorted(Path("logpp_filters/counts").glob("*.c"))],
            [f"counts/{path.name}" for path in sorted(Path("logpp_filters/counts").glob("*.h"))],
        ),
    ]
)
