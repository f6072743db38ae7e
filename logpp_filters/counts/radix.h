/* Sorting numbers: into buckets by their first digit, and then each bucket while it is in the cache.
 * The caller makes its numbers twice, in batches, so that they are stored only once. */
#pragma once

#include "../streams/bytes.h"

enum { DIGIT_BITS = 11, DIGITS = 1 << DIGIT_BITS, RADIX_BATCH = 1024, FEW = 48 };

typedef struct {
    int shift;
    uint32_t next[DIGITS]; /* First each bucket's size, then where its next number goes. */
} Buckets;

static inline Buckets buckets_for(int bits) { return (Buckets){.shift = bits > DIGIT_BITS ? bits - DIGIT_BITS : 0}; }

static inline void measure_buckets(Buckets *buckets, const uint64_t *numbers, size_t count) {
    for (size_t n = 0; n < count; n++) buckets->next[numbers[n] >> buckets->shift]++;
}

static inline void sizes_to_starts(uint32_t *sizes, size_t count) {
    for (uint32_t digit = 0, start = 0; digit < count; digit++) start += sizes[digit], sizes[digit] = start - sizes[digit];
}

static inline void place_buckets(Buckets *buckets) { sizes_to_starts(buckets->next, DIGITS); }

static inline void fill_buckets(Buckets *buckets, uint64_t *sorted, const uint64_t *numbers, size_t count) {
    for (size_t n = 0; n < count; n++) {
        uint64_t *place = sorted + buckets->next[numbers[n] >> buckets->shift]++;
        __builtin_prefetch(place + 8, 1);
        *place = numbers[n];
    }
}

/* Sort numbers that differ only in their last `bits`, from the last digit to the first. */
static inline void sort_bucket(uint64_t *numbers, uint64_t *spare, size_t count, int bits) {
    if (count <= FEW) {
        for (size_t i = 1, j; i < count; i++) {
            uint64_t number = numbers[i];
            for (j = i; j && numbers[j - 1] > number; j--) numbers[j] = numbers[j - 1];
            numbers[j] = number;
        }
        return;
    }
    int widest = count < DIGITS ? 8 : DIGIT_BITS, passes = (bits + widest - 1) / widest;
    int width = passes ? (bits + passes - 1) / passes : 0;
    uint64_t *from = numbers, *to = spare, mask = ((uint64_t)1 << width) - 1;
    for (int shift = 0; shift < bits; shift += width) {
        uint32_t next[DIGITS];
        memset(next, 0, sizeof *next << width);
        for (size_t n = 0; n < count; n++) next[from[n] >> shift & mask]++;
        sizes_to_starts(next, mask + 1);
        for (size_t n = 0; n < count; n++) to[next[from[n] >> shift & mask]++] = from[n];
        uint64_t *filled = to;
        to = from, from = filled;
    }
    if (from != numbers) memcpy(numbers, from, 8 * count);
}

static inline bool sort_buckets(const Buckets *buckets, uint64_t *sorted) {
    size_t largest = 1;
    for (size_t digit = 0, start = 0; digit < DIGITS; start = buckets->next[digit++])
        if (buckets->next[digit] - start > largest) largest = buckets->next[digit] - start;
    uint64_t *spare = malloc(8 * largest);
    for (size_t digit = 0, start = 0; spare && digit < DIGITS; start = buckets->next[digit++])
        sort_bucket(sorted + start, spare, buckets->next[digit] - start, buckets->shift);
    bool has_sorted = spare;
    free(spare);
    return has_sorted;
}
