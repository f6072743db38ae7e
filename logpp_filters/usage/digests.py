"""The digests that stand for users in clicks. This is the twin of long_hash_of() in bytes.h."""

import sys

_SEEDS = (0xA0761D6478BD642F, 0xE7037ED1A0B428DB)  # clicks.c has the same.
_WORD = (1 << 64) - 1


def digest(text: bytes, digits: int) -> bytes:
    """Return up to 32 hexadecimal digits."""
    return b"".join(b"%016x" % _hash(text, seed) for seed in _SEEDS[: -(-digits // 16)])[:digits]


def _hash(text: bytes, seed: int) -> int:
    def word(at: int) -> int:
        return int.from_bytes(text[at : at + 8], sys.byteorder)

    state, size = (seed * 0x9E3779B97F4A7C15 + len(text)) & _WORD, len(text)
    for at in range(0, size - 16, 16):
        state = _fold(word(at) ^ seed, word(at + 8) ^ state)
    left, right = (
        (word(max(0, size - 16)), word(size - 8)) if size >= 8 else (int.from_bytes(text), 0)
    )
    return _fold(_fold(left ^ seed, right ^ state), 0xD6E8FEB86659FD93)


def _fold(left: int, right: int) -> int:
    return (left * right ^ left * right >> 64) & _WORD
