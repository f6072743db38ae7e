/* Sorting a table's entries bytewise, in the memory of its own slots.
 * An in-place radix sort on eight cached bytes of each key, so that it seldom visits the keys. */
#pragma once

#include "../streams/bytes.h"

typedef struct {
    uint64_t word;
    const Entry *entry;
} Item;

static inline uint64_t word_at(const Entry *entry, size_t depth) {
    char padded[8] = {0};
    const char *at = padded;
    if (entry->size >= depth + 8) at = entry->key + depth;
    else if (entry->size > depth) memcpy(padded, entry->key + depth, entry->size - depth);
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    return __builtin_bswap64(load64(at));
#else
    return load64(at);
#endif
}

/* Cache each key's bytes from `depth` on. False if every key has ended. */
static bool load_words(Item *items, size_t count, size_t depth) {
    bool more = false;
    for (size_t i = 0; i < count; i++) {
        if (i + 16 < count) __builtin_prefetch(items[i + 16].entry->key + (depth & 31));
        items[i].word = word_at(items[i].entry, depth);
        more |= items[i].entry->size > depth;
    }
    return more;
}

static void insertion_sort(Item *items, size_t count) {
    for (size_t i = 1; i < count; i++) {
        Item item = items[i];
        size_t j = i;
        for (; j && items[j - 1].word >= item.word; j--) {
            if (items[j - 1].word == item.word &&
                compare(key_of(items[j - 1].entry), key_of(item.entry)) < 0)
                break;
            items[j] = items[j - 1];
        }
        items[j] = item;
    }
}

static void sort_items(Item *items, size_t count, size_t depth) {
    while (count > 24) {
        uint64_t differing = 0;
        for (size_t i = 1; i < count; i++) differing |= items[i].word ^ items[0].word;
        if (!differing) {
            if (!load_words(items, count, depth += 8)) break;
            continue;
        }
        int shift = 56 - __builtin_clzll(differing);
        if (shift < 0) shift = 0;
        uint32_t sizes[256] = {0}, next[256], start = 0;
        for (size_t i = 0; i < count; i++) sizes[(uint8_t)(items[i].word >> shift)]++;
        uint8_t used[256];
        int kinds = 0;
        for (int digit = 0; digit < 256; digit++) {
            used[kinds] = (uint8_t)digit;
            kinds += sizes[digit] > 0;
            next[digit] = start;
            start += sizes[digit];
        }
        /* Each swap puts one item in its place. Sweeps keep the swaps independent of each other. */
        for (bool unsettled = true; unsettled;) {
            unsettled = false;
            uint32_t end = 0;
            for (int kind = 0; kind < kinds; kind++) {
                end += sizes[used[kind]];
                for (uint32_t i = next[used[kind]]; i < end; i++) {
                    Item item = items[i], *home = &items[next[(uint8_t)(item.word >> shift)]++];
                    items[i] = *home;
                    *home = item;
                }
                unsettled |= next[used[kind]] < end;
            }
        }
        /* Looping on the largest part keeps the recursion shallow, whatever the keys. */
        int largest = used[0];
        for (int kind = 1; kind < kinds; kind++)
            if (sizes[used[kind]] > sizes[largest]) largest = used[kind];
        for (int kind = 0; kind < kinds; kind++) {
            int digit = used[kind];
            if (digit != largest && sizes[digit] > 1)
                sort_items(items + next[digit] - sizes[digit], sizes[digit], depth);
        }
        items += next[largest] - sizes[largest];
        count = sizes[largest];
    }
    insertion_sort(items, count);
}

/* The result takes the place of the slots, so no key can be looked up until the table is emptied.
 * There is room: an item is two slots wide, and at most half the slots are in use. */
static Item *sorted_items(Table *table) {
    Item *items = (Item *)table->slots, *next = items;
    for (EntryWalk walk = {.table = table}; walk_on(&walk);) *next++ = (Item){word_at(walk.entry, 0), walk.entry};
    sort_items(items, table->count, 0);
    return items;
}
