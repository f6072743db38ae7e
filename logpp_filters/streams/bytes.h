/* What the C modules stand on: spans, a growing buffer and a hash table of byte strings.
 * Nothing here needs the GIL, and running out of memory is reported, never fatal. */
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

typedef struct {
    const char *at;
    size_t size;
} Span;

static inline Span span(const char *start, const char *end) {
    return (Span){start, (size_t)(end - start)};
}

static inline Span span_of(PyObject *bytes) {
    return (Span){PyBytes_AS_STRING(bytes), (size_t)PyBytes_GET_SIZE(bytes)};
}

static inline bool same(Span a, Span b) {
    return a.size == b.size && (!a.size || !memcmp(a.at, b.at, a.size));
}

static inline int compare(Span a, Span b) {
    int order = memcmp(a.at, b.at, a.size < b.size ? a.size : b.size);
    return order ? order : (a.size > b.size) - (a.size < b.size);
}

/* The first `byte` in [at, end), or `end`. */
static inline const char *find(const char *at, const char *end, char byte) {
    const char *found = memchr(at, byte, (size_t)(end - at));
    return found ? found : end;
}

static inline bool is_digit(char c) { return c >= '0' && c <= '9'; }

static inline int two_digits(const char *at) {
    return is_digit(at[0]) && is_digit(at[1]) ? (at[0] - '0') * 10 + at[1] - '0' : 100;
}

/* ---- Buffer: reserve() first, then put() without further checks. */

typedef struct {
    char *at;
    size_t size, capacity;
} Buffer;

enum { STEP_SLACK = 32 }; /* Every buffer has this much room beyond its capacity. */

static inline bool reserve(Buffer *buffer, size_t more) {
    if (buffer->at && buffer->capacity - buffer->size >= more) return true;
    size_t capacity = (buffer->size + more) * 2 + 64;
    char *grown = realloc(buffer->at, capacity + STEP_SLACK);
    if (!grown) return false;
    buffer->at = grown;
    buffer->capacity = capacity;
    return true;
}

static inline void put(Buffer *buffer, Span text) {
    if (text.size) memcpy(buffer->at + buffer->size, text.at, text.size);
    buffer->size += text.size;
}

/* Like put(), in steps of 32 bytes, which saves a call to memcpy for a short text.
 * It may read and write up to STEP_SLACK bytes past the text. */
static inline void put_in_steps(Buffer *buffer, Span text) {
    char *to = buffer->at + buffer->size;
    memcpy(to, text.at, 32);
    for (size_t done = 32; done < text.size; done += 32) memcpy(to + done, text.at + done, 32);
    buffer->size += text.size;
}

static inline void put_byte(Buffer *buffer, char byte) { buffer->at[buffer->size++] = byte; }

static inline Span contents(const Buffer *buffer) { return (Span){buffer->at, buffer->size}; }

static inline bool assign(Buffer *buffer, Span text) {
    buffer->size = 0;
    if (!reserve(buffer, text.size)) return false;
    put(buffer, text);
    return true;
}

static inline PyObject *to_bytes(Span text) {
    return PyBytes_FromStringAndSize(text.at, (Py_ssize_t)text.size);
}

/* ---- Hashing: a folded multiply, seeded per process since strangers choose the keys. */

static inline uint64_t load64(const char *at) {
    uint64_t word;
    memcpy(&word, at, 8);
    return word;
}

static inline uint64_t fold(uint64_t a, uint64_t b) {
    __uint128_t product = (__uint128_t)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

static inline uint64_t long_hash_of(Span key, uint64_t seed) {
    uint64_t state = seed * 0x9e3779b97f4a7c15u + key.size, a = 0, b = 0;
    const char *at = key.at, *end = at + key.size;
    for (; end - at > 16; at += 16) state = fold(load64(at) ^ seed, load64(at + 8) ^ state);
    if (key.size >= 8) {
        a = load64(key.size >= 16 ? end - 16 : key.at);
        b = load64(end - 8);
    } else {
        for (; at < end; at++) a = a << 8 | (uint8_t)*at;
    }
    return fold(fold(a ^ seed, b ^ state), 0xd6e8feb86659fd93u);
}

static inline uint32_t hash_of(Span key, uint64_t seed) { return (uint32_t)(long_hash_of(key, seed) >> 16); }

/* ---- Table: open addressing, at most half full. Entries sit in slabs and never move. */

typedef struct {
    uint64_t value;
    uint32_t size;
    char key[];
} Entry;

typedef struct {
    uint32_t hash;
    uint32_t place; /* Slab number and offset / 8. Never 0 for an entry. */
} Slot;

typedef struct {
    char *at;
    size_t size, used;
} Slab;

enum { SLAB_BITS = 19, SLAB_BYTES = 8 << SLAB_BITS, MAX_SLABS = 1 << (32 - SLAB_BITS) };

typedef struct {
    Slot *slots;
    size_t capacity, count;
    Slab *slabs;
    size_t slab_count, entry_bytes;
    size_t spares; /* Empty slabs, which follow the `slab_count` that are in use. */
} Table;

/* Zeroed memory that goes back to the system when freed, so that a budget means something. */
static inline void *map_memory(size_t size, bool huge_pages) {
#ifdef __SANITIZE_ADDRESS__
    (void)huge_pages;
    return calloc(size, 1);
#else
    void *at = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (at == MAP_FAILED) return NULL;
#ifdef MADV_HUGEPAGE
    if (huge_pages) madvise(at, size, MADV_HUGEPAGE);
#endif
    return at;
#endif
}

static inline void unmap_memory(void *at, size_t size) {
#ifdef __SANITIZE_ADDRESS__
    (void)size;
    free(at);
#else
    if (at) munmap(at, size);
#endif
}

static inline Entry *entry_at(const Table *table, uint32_t place) {
    char *slab = table->slabs[place >> SLAB_BITS].at;
    return (Entry *)(slab + (size_t)(place & ((1u << SLAB_BITS) - 1)) * 8);
}

static inline Span key_of(const Entry *entry) { return (Span){entry->key, entry->size}; }

static inline void drop_spares(Table *table) {
    for (; table->spares; table->spares--) {
        const Slab *slab = &table->slabs[table->slab_count + table->spares - 1];
        unmap_memory(slab->at, slab->size);
    }
}

static inline void table_clear(Table *table) {
    table->spares += table->slab_count, table->slab_count = 0;
    drop_spares(table);
    free(table->slabs);
    unmap_memory(table->slots, table->capacity * sizeof(Slot));
    *table = (Table){0};
}

/* Drop the entries, but keep the memory that they used: clearing it costs far less than fresh pages. */
static inline void table_empty(Table *table) {
    if (!table->count || table->count < table->capacity / 16) {
        table_clear(table);
        return;
    }
    drop_spares(table);
    memset(table->slots, 0, table->capacity * sizeof(Slot));
    table->spares = table->slab_count;
    table->count = table->entry_bytes = table->slab_count = 0;
}

/* The table's memory. While it grows it holds both old and new slots, so those count shortly before. */
static inline size_t table_memory(const Table *table) {
    size_t sets = table->count >= table->capacity / 16 * 7 ? 3 : 1;
    return table->entry_bytes + table->spares * SLAB_BYTES + sets * table->capacity * sizeof(Slot);
}

/* The slot that holds the key, or the empty one where it belongs. */
static inline Slot *table_probe(const Table *table, Span key, uint32_t hash) {
    for (size_t i = hash;; i++) {
        Slot *slot = &table->slots[i & (table->capacity - 1)];
        if (!slot->place) return slot;
        if (slot->hash == hash && same(key_of(entry_at(table, slot->place)), key)) return slot;
    }
}

static inline Entry *table_find(const Table *table, Span key, uint32_t hash) {
    Slot *slot = table->count ? table_probe(table, key, hash) : NULL;
    return slot && slot->place ? entry_at(table, slot->place) : NULL;
}

__attribute__((noinline, unused)) static bool table_grow(Table *table) {
    size_t capacity = table->capacity ? table->capacity * 2 : 512;
    Slot *slots = map_memory(capacity * sizeof(Slot), true);
    if (!slots) return false;
    for (size_t old = 0; old < table->capacity; old++) {
        if (!table->slots[old].place) continue;
        size_t i = table->slots[old].hash & (capacity - 1);
        while (slots[i].place) i = (i + 1) & (capacity - 1);
        slots[i] = table->slots[old];
    }
    unmap_memory(table->slots, table->capacity * sizeof(Slot));
    table->slots = slots;
    table->capacity = capacity;
    return true;
}

static inline size_t entry_size(size_t key_size) { return (offsetof(Entry, key) + key_size + 7) & ~(size_t)7; }

__attribute__((noinline, unused)) static bool add_slab(Table *table, size_t size) {
    if (table->spares && table->slabs[table->slab_count].size >= size) {
        table->spares--, table->slabs[table->slab_count++].used = 8;
        return true;
    }
    drop_spares(table);
    Slab *slabs = table->slab_count < MAX_SLABS ? realloc(table->slabs, (table->slab_count + 1) * sizeof(Slab)) : NULL;
    if (!slabs) return false;
    (table->slabs = slabs)[table->slab_count] = (Slab){map_memory(size, table->slab_count > 0), size, 8};
    return slabs[table->slab_count].at && ++table->slab_count;
}

static inline uint32_t table_allocate(Table *table, size_t size) {
    bool is_full = !table->slab_count || table->slabs[table->slab_count - 1].used + size > SLAB_BYTES;
    if (is_full && !add_slab(table, size + 8 > SLAB_BYTES ? size + 8 : SLAB_BYTES)) return 0;
    Slab *slab = &table->slabs[table->slab_count - 1];
    uint32_t place = (uint32_t)((table->slab_count - 1) << SLAB_BITS | slab->used / 8);
    slab->used += size;
    table->entry_bytes += size;
    return place;
}

/* Goes through the entries in the order in which they were made. Start it with only its table. */
typedef struct {
    const Table *table;
    const Entry *entry;
    size_t slab, offset;
} EntryWalk;

static inline bool walk_on(EntryWalk *walk) {
    walk->offset = walk->entry ? walk->offset + entry_size(walk->entry->size) : 8;
    if (walk->entry && walk->offset == walk->table->slabs[walk->slab].used) walk->slab++, walk->offset = 8;
    if (walk->slab == walk->table->slab_count || !walk->table->count) return false;
    walk->entry = (const Entry *)(walk->table->slabs[walk->slab].at + walk->offset);
    return true;
}

/* The key's entry, made with the value 0 if it is new. NULL if memory ran out. */
static inline Entry *table_enter(Table *table, Span key, uint32_t hash) {
    if (table->count >= table->capacity / 2 && !table_grow(table)) return NULL;
    Slot *slot = table_probe(table, key, hash);
    if (slot->place) return entry_at(table, slot->place);
    uint32_t place = table_allocate(table, entry_size(key.size));
    if (!place) return NULL;
    *slot = (Slot){hash, place};
    table->count++;
    Entry *entry = entry_at(table, place);
    entry->value = 0;
    entry->size = (uint32_t)key.size;
    if (key.size) memcpy(entry->key, key.at, key.size);
    return entry;
}
