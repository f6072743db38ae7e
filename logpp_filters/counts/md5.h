/* The first four bytes of the MD5 (RFC 1321) of several short texts at once.
 * Each step of one MD5 waits for the last, so side by side they cost little more than one.
 * With hashlib, called for each DOI, a month of 40 million lines takes over 3% longer. */
#pragma once

#include "../streams/bytes.h"

enum { LANES = 8, MD5_BLOCK = 64 };

typedef uint32_t Lanes __attribute__((vector_size(4 * LANES)));

static const uint32_t SINES[64] = {
    0xd76aa478, 0xe8c7b756, 0x242070db, 0xc1bdceee, 0xf57c0faf, 0x4787c62a, 0xa8304613, 0xfd469501,
    0x698098d8, 0x8b44f7af, 0xffff5bb1, 0x895cd7be, 0x6b901122, 0xfd987193, 0xa679438e, 0x49b40821,
    0xf61e2562, 0xc040b340, 0x265e5a51, 0xe9b6c7aa, 0xd62f105d, 0x02441453, 0xd8a1e681, 0xe7d3fbc8,
    0x21e1cde6, 0xc33707d6, 0xf4d50d87, 0x455a14ed, 0xa9e3e905, 0xfcefa3f8, 0x676f02d9, 0x8d2a4c8a,
    0xfffa3942, 0x8771f681, 0x6d9d6122, 0xfde5380c, 0xa4beea44, 0x4bdecfa9, 0xf6bb4b60, 0xbebfbc70,
    0x289b7ec6, 0xeaa127fa, 0xd4ef3085, 0x04881d05, 0xd9d4d039, 0xe6db99e5, 0x1fa27cf8, 0xc4ac5665,
    0xf4292244, 0x432aff97, 0xab9423a7, 0xfc93a039, 0x655b59c3, 0x8f0ccc92, 0xffeff47d, 0x85845dd1,
    0x6fa87e4f, 0xfe2ce6e0, 0xa3014314, 0x4e0811a1, 0xf7537e82, 0xbd3af235, 0x2ad7d2bb, 0xeb86d391,
};

static inline size_t md5_blocks(Span text) { return (text.size + 8) / MD5_BLOCK + 1; }

/* One block of the padded text, as little-endian words in its lane. */
static inline void md5_load(Span text, size_t block, Lanes *words, size_t lane) {
    uint8_t bytes[MD5_BLOCK] = {0};
    size_t start = block * MD5_BLOCK, left = text.size - start;
    if (start <= text.size) {
        memcpy(bytes, text.at + start, left < MD5_BLOCK ? left : MD5_BLOCK);
        if (left < MD5_BLOCK) bytes[left] = 0x80;
    }
    for (int i = 0; i < 16; i++) {
        uint32_t word;
        memcpy(&word, bytes + 4 * i, 4);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
        word = __builtin_bswap32(word);
#endif
        words[i][lane] = word;
    }
    if (block + 1 == md5_blocks(text)) {
        words[14][lane] = (uint32_t)(text.size << 3);
        words[15][lane] = (uint32_t)((uint64_t)text.size >> 29);
    }
}

static inline void md5_mix(Lanes *state, const Lanes *words) {
    static const int turns[4][4] = {{7, 12, 17, 22}, {5, 9, 14, 20}, {4, 11, 16, 23}, {6, 10, 15, 21}};
    Lanes a = state[0], b = state[1], c = state[2], d = state[3];
#pragma GCC unroll 64
    for (int i = 0; i < 64; i++) {
        if (i < 16) a += (d ^ (b & (c ^ d))) + words[i];
        else if (i < 32) a += (c ^ (d & (b ^ c))) + words[(5 * i + 1) % 16];
        else if (i < 48) a += (b ^ c ^ d) + words[(3 * i + 5) % 16];
        else a += (c ^ (b | ~d)) + words[7 * i % 16];
        Lanes sum = a + SINES[i];
        int turn = turns[i / 16][i % 4];
        a = d, d = c, c = b;
        b += sum << turn | sum >> (32 - turn);
    }
    state[0] += a, state[1] += b, state[2] += c, state[3] += d;
}

/* For up to LANES texts, the number that the first eight hex digits of each digest spell. */
static void md5_starts(const Span *texts, size_t count, uint32_t *starts) {
    Lanes none = {0}, words[16] = {{0}};
    Lanes state[4] = {none + 0x67452301u, none + 0xefcdab89u, none + 0x98badcfeu, none + 0x10325476u};
    for (size_t block = 0, left = count; left; block++) {
        for (size_t lane = 0; lane < count; lane++)
            if (block < md5_blocks(texts[lane])) md5_load(texts[lane], block, words, lane);
        md5_mix(state, words);
        for (size_t lane = 0; lane < count; lane++) {
            if (block + 1 != md5_blocks(texts[lane])) continue;
            starts[lane] = __builtin_bswap32(state[0][lane]);
            left--;
        }
    }
}
