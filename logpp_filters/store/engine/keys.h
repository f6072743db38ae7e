/* A line's key, as pure.py defines it: eight bytes, little-endian. */
#pragma once

#include "../../streams/bytes.h"

enum { KEY_SIZE = 8, DAY_SHIFT = 48 };

static inline uint64_t little64(const char *at) {
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    return load64(at);
#else
    return __builtin_bswap64(load64(at));
#endif
}

extern PyTypeObject BagType;
