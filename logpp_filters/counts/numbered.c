/* Events as numbers, from which any table over their columns is made. pure.py defines it.
 *
 * Each item and each referrer is hashed once, and an event then takes eight bytes. A table's key is
 * the ranks of its columns side by side in one number. Those numbers are counted in an array if
 * they are few, and sorted if they are many, as pairs of a DOI and a domain are. */
#include "blocks.h"
#include "order.h"
#include "radix.h"
#include "rows.h"

/* An event's six columns, of which the last four tell of the referrer, and two that are added: the
 * item's prefix, and the label that the event's mark names. The store's labels are its clients. */
enum { DAY, ITEM, FIRST_OF_REFERRER, LAST_OF_REFERRER = 5, PREFIX, LABEL, COLUMNS };
/* Where an event has each of its numbers. Bit 0 is set for a failure. */
enum { LABEL_SHIFT = 1, DAY_SHIFT = 4, REFERRER_SHIFT = 10, ITEM_SHIFT = 32 };
enum { MOST_LABELS = 8, MOST_DAYS = 64, MOST_REFERRERS = 1 << 22, MOST_PARTS = 8, MOST_KNOWN = 32 };
enum { BATCH = 128, AHEAD = 48 };
enum { PILE_BITS = 16, CHUNK = 1 << 16 };

/* The events whose items' numbers differ only in their last PILE_BITS. Going through the events pile
 * by pile keeps the look-ups of items in the cache. A pile grows by chunks of CHUNK events. */
typedef struct {
    uint64_t *next, *end; /* In its last chunk. */
} Pile;

typedef struct {
    uint64_t *events;
    size_t pile;
} Chunk;

/* A part of a key: one column, or neighbouring columns of the referrer. */
typedef struct {
    char name[MOST_PARTS + 1]; /* Its columns' numbers as a C string: each plus 1, to avoid a NUL. */
    int shift;                 /* An event has the number to look up at this bit, */
    uint32_t mask;             /* and under this mask. */
    uint32_t *ranks;           /* For each such number, the rank of its text among the part's texts. */
    size_t numbers, count;     /* How many numbers there are, and how many texts. */
    int bits;                  /* What a rank takes in a key. */
    const Item *sorted;        /* The text of each rank, if the part is an item, a day or a label. */
    Buffer texts;              /* Otherwise the texts in order, */
    size_t *starts;            /* and where each starts. One more says where the last ends. */
} Part;

typedef struct {
    PyObject_HEAD
    uint64_t seed;
    Table items, referrers, days, labels; /* An entry's value is its number. */
    Buffer piles, chunks, spare_chunks;
    uint64_t *scratch;
    size_t count, scratch_count; /* The events, and the numbers that fit in the scratch. */
    bool has_failed; /* An event was refused, so no table can be made. */
    /* The rest is set once a table is made. The tables above can then take no more entries. */
    Part known[MOST_KNOWN], *parts[MOST_PARTS];
    size_t known_count, part_count, next, end;
    bool is_dense; /* Then scratch has a count for each key, and else the sorted keys. */
    uint64_t last;
    size_t starts[MOST_PARTS + 1]; /* Of each part in `key`. */
    Buffer key;
} Numbered;

typedef enum { FINE, BAD_LINE, TOO_MANY, NO_MEMORY } Outcome;

static inline Entry *number_of(Table *table, Span text, uint32_t hash) {
    size_t before = table->count;
    Entry *entry = table_enter(table, text, hash);
    if (entry && table->count > before) entry->value = before;
    return entry;
}

/* ---- Adding. The lines go in batches, so that their cache misses overlap. */

typedef struct {
    Span text;
    uint32_t hash;
} Wanted;

static inline void prefetch_entries(const Table *table, const Wanted *wanted, size_t count) {
    for (size_t n = 0; n < count; n++)
        for (size_t i = wanted[n].hash; table->slots[i &= table->capacity - 1].place; i++)
            if (table->slots[i].hash == wanted[n].hash) {
                const Entry *entry = entry_at(table, table->slots[i].place);
                __builtin_prefetch(entry);
                __builtin_prefetch(entry->key + wanted[n].text.size - 1);
                break;
            }
}

static inline size_t count_tabs(Span text) {
    size_t tabs = 0;
    for (size_t i = 0; i < text.size; i++) tabs += text.at[i] == '\t';
    return tabs;
}

static bool add_chunk(Numbered *self, size_t pile) {
    if (!reserve(&self->chunks, sizeof(Chunk)) || !reserve(&self->piles, sizeof(Pile))) return false;
    Chunk chunk = {NULL, pile};
    if (self->spare_chunks.size)
        chunk.events = ((Chunk *)(self->spare_chunks.at + (self->spare_chunks.size -= sizeof chunk)))->events;
    else if (!(chunk.events = map_memory(8 * CHUNK, false))) return false;
    put(&self->chunks, (Span){(const char *)&chunk, sizeof chunk});
    if (pile * sizeof(Pile) == self->piles.size) self->piles.size += sizeof(Pile);
    ((Pile *)self->piles.at)[pile] = (Pile){chunk.events, chunk.events + CHUNK};
    return true;
}

static Outcome enter_batch(Numbered *self, Wanted *items, Wanted *referrers, uint64_t *events, size_t count) {
    if (self->count) {
        for (size_t n = 0; n < count; n++) {
            __builtin_prefetch(&self->items.slots[items[n].hash & (self->items.capacity - 1)]);
            __builtin_prefetch(&self->referrers.slots[referrers[n].hash & (self->referrers.capacity - 1)]);
        }
        prefetch_entries(&self->items, items, count);
        prefetch_entries(&self->referrers, referrers, count);
    }
    for (size_t n = 0; n < count; n++) {
        size_t known = self->referrers.count;
        Entry *item = number_of(&self->items, items[n].text, items[n].hash);
        Entry *referrer = number_of(&self->referrers, referrers[n].text, referrers[n].hash);
        if (!item || !referrer) return NO_MEMORY;
        if (referrer->value == known && count_tabs(referrers[n].text) != LAST_OF_REFERRER - FIRST_OF_REFERRER)
            return BAD_LINE;
        if (referrer->value >= MOST_REFERRERS || self->count == UINT32_MAX) return TOO_MANY;
        size_t number = item->value >> PILE_BITS;
        Pile *piles = (Pile *)self->piles.at;
        bool is_full = number * sizeof(Pile) == self->piles.size || piles[number].next == piles[number].end;
        if (is_full && !add_chunk(self, number)) return NO_MEMORY;
        *((Pile *)self->piles.at)[number].next++ = events[n] | referrer->value << REFERRER_SHIFT | item->value << ITEM_SHIFT;
        self->count++;
    }
    return FINE;
}

static Outcome add_events(Numbered *self, Span block, Span marks) {
    const char *last_day = NULL;
    uint64_t day = 0, events[BATCH];
    Wanted items[BATCH], referrers[BATCH];
    for (size_t done = 0; done < marks.size;) {
        size_t count = 0;
        for (; count < BATCH && done < marks.size; count++, done++) {
            Span line = next_line(&block);
            uint8_t mark = (uint8_t)marks.at[done];
            if (line.size <= DAY_SIZE || line.at[DAY_SIZE] != '\t' || mark / 2u >= self->labels.count) return BAD_LINE;
            if (!last_day || memcmp(line.at, last_day, DAY_SIZE)) {
                Span text = {last_day = line.at, DAY_SIZE};
                if (!is_day(text.at)) return BAD_LINE;
                Entry *entry = number_of(&self->days, text, hash_of(text, self->seed));
                if (!entry) return NO_MEMORY;
                if ((day = entry->value) >= MOST_DAYS) return TOO_MANY;
            }
            const char *end = line.at + line.size, *tab = find(line.at + DAY_SIZE + 1, end, '\t');
            if (tab == end) return BAD_LINE;
            Span item = span(line.at + DAY_SIZE + 1, tab), referrer = span(tab + 1, end);
            items[count] = (Wanted){item, hash_of(item, self->seed)};
            referrers[count] = (Wanted){referrer, hash_of(referrer, self->seed)};
            events[count] = day << DAY_SHIFT | mark;
        }
        Outcome outcome = enter_batch(self, items, referrers, events, count);
        if (outcome != FINE) return outcome;
    }
    return block.size ? BAD_LINE : FINE;
}

/* ---- The parts of keys. */

/* rows.prefix_of(). */
static inline Span prefix_of(Span item) {
    const char *at = item.at, *end = at + item.size;
    while (at < end && (is_digit(*at) || (*at == '.' && at > item.at && at + 1 < end && is_digit(at[1])))) at++;
    return at > item.at && at < end && *at == '/' ? span(item.at, at) : (Span){"(none)", 6};
}

static bool pick_columns(Buffer *out, Span referrer, const char *name) {
    out->size = 0;
    for (const char *end = referrer.at + referrer.size; *name; name++) {
        const char *at = referrer.at;
        for (int column = FIRST_OF_REFERRER; column < *name - 1; column++) at = find(at, end, '\t') + 1;
        if (!reserve(out, referrer.size + 1)) return false;
        put(out, span(at, find(at, end, '\t')));
        if (name[1]) put_byte(out, '\t');
    }
    return true;
}

static inline bool is_of_referrer(int column) { return column >= FIRST_OF_REFERRER && column <= LAST_OF_REFERRER; }

static void rank_entries(const Item *sorted, size_t count, uint32_t *ranks) {
    for (size_t rank = 0; rank < count; rank++) {
        if (rank + AHEAD < count) __builtin_prefetch(sorted[rank + AHEAD].entry);
        ranks[sorted[rank].entry->value] = (uint32_t)rank;
    }
}

/* Rank the prefixes of the items, or some columns of the referrers. */
static bool rank_derived(const Numbered *self, Part *part, const Table *source, Table *texts) {
    Buffer picked = {0};
    Entry *own = NULL;
    for (EntryWalk walk = {.table = source}; walk_on(&walk);) {
        bool is_prefix = source == &self->items;
        bool room = is_prefix || pick_columns(&picked, key_of(walk.entry), part->name);
        Span text = is_prefix ? prefix_of(key_of(walk.entry)) : contents(&picked);
        if (!(own = room ? number_of(texts, text, hash_of(text, self->seed)) : NULL)) break;
        part->ranks[walk.entry->value] = (uint32_t)own->value;
    }
    free(picked.at);
    part->count = texts->count;
    uint32_t *ranks = own ? malloc(4 * part->count) : NULL;
    bool room = ranks && reserve(&part->texts, texts->entry_bytes / 2) &&
                (part->starts = calloc(part->count + 1, sizeof(size_t)));
    const Item *sorted = room ? sorted_items(texts) : NULL;
    if (room) rank_entries(sorted, part->count, ranks);
    for (size_t n = 0; room && n < source->count; n++) part->ranks[n] = ranks[part->ranks[n]];
    for (size_t rank = 0; room && rank < part->count; part->starts[++rank] = part->texts.size)
        if ((room = reserve(&part->texts, sorted[rank].entry->size))) put(&part->texts, key_of(sorted[rank].entry));
    free(ranks);
    return room;
}

static bool rank_part(Numbered *self, Part *part) {
    int column = part->name[0] - 1;
    Table *table = &self->items;
    part->shift = ITEM_SHIFT, part->mask = UINT32_MAX;
    if (column == DAY) table = &self->days, part->shift = DAY_SHIFT, part->mask = MOST_DAYS - 1;
    if (column == LABEL) table = &self->labels, part->shift = LABEL_SHIFT, part->mask = MOST_LABELS - 1;
    if (is_of_referrer(column)) table = &self->referrers, part->shift = REFERRER_SHIFT, part->mask = MOST_REFERRERS - 1;
    if (!(part->ranks = map_memory(4 * (part->numbers = table->count), true))) return false;
    if (column == PREFIX || is_of_referrer(column)) {
        Table texts = {0};
        bool room = rank_derived(self, part, table, &texts);
        table_clear(&texts);
        if (!room) return false;
    } else {
        rank_entries(part->sorted = sorted_items(table), part->count = table->count, part->ranks);
    }
    while ((part->count - 1) >> part->bits) part->bits++;
    return true;
}

static inline Span text_of(const Part *part, uint32_t rank) {
    if (!part->starts) return key_of(part->sorted[rank].entry);
    return span(part->texts.at + part->starts[rank], part->texts.at + part->starts[rank + 1]);
}

static Outcome choose_parts(Numbered *self, Span columns) {
    self->part_count = 0;
    for (size_t at = 0; at < columns.size;) {
        char name[MOST_PARTS + 1] = {0};
        size_t size = 0;
        do name[size++] = (char)(columns.at[at++] + 1);
        while (at < columns.size && is_of_referrer(columns.at[at - 1]) && is_of_referrer(columns.at[at]));
        Part *part = self->known;
        while (part < self->known + self->known_count && strcmp(part->name, name)) part++;
        if (part == self->known + self->known_count) {
            if (self->known_count == MOST_KNOWN) return TOO_MANY;
            self->known_count++;
            memcpy(part->name, name, sizeof name);
            if (!rank_part(self, part)) return part->name[0] = 0, NO_MEMORY;
        }
        self->parts[self->part_count++] = part;
    }
    return FINE;
}

/* ---- Making a table. */

/* How an event becomes a key, with its failure as the last bit. The event's low bits, which have
 * its day and its mark, take one look-up together. Each other part takes one of its own. */
typedef struct {
    uint64_t of_low_bits[1 << REFERRER_SHIFT];
    struct { const uint32_t *ranks; uint32_t mask; int from, to; } others[MOST_PARTS];
    size_t other_count;
    int bits;
} Recipe;

static void write_recipe(const Numbered *self, Recipe *recipe) {
    for (uint64_t low = 0; low < 1 << REFERRER_SHIFT; low++) recipe->of_low_bits[low] = low & 1;
    recipe->other_count = 0, recipe->bits = 1;
    for (size_t p = self->part_count; p-- && recipe->bits < 64; recipe->bits += self->parts[p]->bits) {
        const Part *part = self->parts[p];
        for (uint64_t low = 0; part->shift < REFERRER_SHIFT && low < 1 << REFERRER_SHIFT; low++)
            if ((low >> part->shift & part->mask) < part->numbers)
                recipe->of_low_bits[low] |= (uint64_t)part->ranks[low >> part->shift & part->mask] << recipe->bits;
        if (part->shift >= REFERRER_SHIFT)
            recipe->others[recipe->other_count++] = (typeof(*recipe->others)){part->ranks, part->mask, part->shift, recipe->bits};
    }
}

static inline void apply(const Recipe *recipe, size_t others, const uint64_t *events, uint64_t *restrict keys, size_t count) {
    for (size_t n = 0; n < count; n++) {
        uint64_t key = recipe->of_low_bits[events[n] % (1 << REFERRER_SHIFT)];
        for (size_t p = 0; p < others; p++)
            key |= (uint64_t)recipe->others[p].ranks[events[n] >> recipe->others[p].from & recipe->others[p].mask]
                   << recipe->others[p].to;
        keys[n] = key;
        __asm__(""); /* Vectors would only slow the look-ups down. */
    }
}

/* Goes through the events in batches. Start it with zeros. */
typedef struct {
    size_t chunk, done;
} Walk;

/* Write the keys of the next batch, and return their number, which is 0 at the end. */
static size_t next_keys(const Numbered *self, const Recipe *recipe, Walk *walk, uint64_t *keys) {
    if (walk->chunk * sizeof(Chunk) == self->chunks.size) return 0;
    const Chunk *chunk = (const Chunk *)self->chunks.at + walk->chunk;
    const Pile *pile = (const Pile *)self->piles.at + chunk->pile;
    const uint64_t *events = chunk->events + walk->done;
    size_t count = (size_t)((pile->end == chunk->events + CHUNK ? pile->next : chunk->events + CHUNK) - events);
    if (count > RADIX_BATCH) walk->done += count = RADIX_BATCH;
    else walk->chunk++, walk->done = 0;
    switch (recipe->other_count) { /* The common cases get a loop of their own. */
    case 0: apply(recipe, 0, events, keys, count); break;
    case 1: apply(recipe, 1, events, keys, count); break;
    case 2: apply(recipe, 2, events, keys, count); break;
    default: apply(recipe, recipe->other_count, events, keys, count);
    }
    return count;
}

static int by_pile(const void *a, const void *b) {
    return (((const Chunk *)a)->pile > ((const Chunk *)b)->pile) - (((const Chunk *)a)->pile < ((const Chunk *)b)->pile);
}

static void drop_scratch(Numbered *self) {
    unmap_memory(self->scratch, 8 * self->scratch_count);
    self->scratch = NULL, self->scratch_count = 0;
}

static Outcome make_table(Numbered *self, Span columns) {
    Outcome outcome = choose_parts(self, columns);
    if (outcome != FINE) return outcome;
    Recipe recipe;
    write_recipe(self, &recipe);
    int bits = recipe.bits - 1;
    if (bits > 62) return TOO_MANY;
    qsort(self->chunks.at, self->chunks.size / sizeof(Chunk), sizeof(Chunk), by_pile);
    if (self->scratch_count < self->count) {
        drop_scratch(self);
        size_t count = self->count + self->count / 16; /* Enough for the next batch too. */
        if (!(self->scratch = map_memory(8 * count, true))) return NO_MEMORY;
        self->scratch_count = count;
    }
    size_t count;
    uint64_t keys[RADIX_BATCH], space = (uint64_t)self->parts[0]->count << (bits - self->parts[0]->bits);
    if ((self->is_dense = space <= self->count)) {
        memset(self->scratch, 0, 8 * space);
        for (Walk walk = {0}; (count = next_keys(self, &recipe, &walk, keys));)
            for (size_t n = 0; n < count; n++) {
                if (n + AHEAD < count) __builtin_prefetch(&self->scratch[keys[n + AHEAD] >> 1], 1);
                self->scratch[keys[n] >> 1] += 1 | (keys[n] & 1) << 32;
            }
    } else {
        Buckets buckets = buckets_for(bits + 1);
        for (Walk walk = {0}; (count = next_keys(self, &recipe, &walk, keys));) measure_buckets(&buckets, keys, count);
        place_buckets(&buckets);
        for (Walk walk = {0}; (count = next_keys(self, &recipe, &walk, keys));)
            fill_buckets(&buckets, self->scratch, keys, count);
        if (!sort_buckets(&buckets, self->scratch)) return NO_MEMORY;
    }
    self->end = self->is_dense ? space : self->count;
    return FINE;
}

/* Write a row. Only the parts of self->key that differ from the last row's are spelled anew. */
static inline bool write_key(Numbered *self, Writer *writer, uint64_t key, uint64_t attempts, uint64_t failures) {
    uint32_t ranks[MOST_PARTS];
    size_t first = 0, size = 0;
    uint64_t rest = key, changed = key ^ self->last;
    for (size_t p = self->part_count; p--; rest >>= self->parts[p]->bits, changed >>= self->parts[p]->bits) {
        ranks[p] = (uint32_t)(rest & (((uint64_t)1 << self->parts[p]->bits) - 1));
        if (changed) first = p;
    }
    self->last = key;
    if (!first && !self->parts[0]->starts && ranks[0] + AHEAD < self->parts[0]->count) {
        __builtin_prefetch(self->parts[0]->sorted[ranks[0] + AHEAD].entry);
        __builtin_prefetch(self->parts[0]->sorted[ranks[0] + AHEAD].entry->key + 28);
    }
    Buffer *text = &self->key;
    size_t shared = self->starts[first];
    for (size_t p = first; p < self->part_count; p++) {
        Span own = text_of(self->parts[p], ranks[p]);
        if (p == first) {
            shared += shared_bytes((Span){text->at + shared, text->size - shared}, own);
            text->size = self->starts[p];
        }
        if (!reserve(text, own.size + 1)) return false;
        self->starts[p] = text->size;
        if (self->parts[p]->starts) put_in_steps(text, own);
        else put(text, own);
        size = text->size;
        put_byte(text, '\t');
    }
    text->size = size;
    return write_row(writer, shared, text, attempts, failures);
}

static bool write_rows(Numbered *self, Writer *writer, size_t size) {
    if (self->next == self->end) return true;
    const uint64_t *scratch = self->scratch;
    bool room = true;
    const Part *last = self->parts[self->part_count - 1];
    uint64_t last_mask = ((uint64_t)1 << last->bits) - 1;
    while (room && self->next < self->end && writer->out.size < size) {
        if (!self->is_dense && last->starts && self->next + 16 < self->end) {
            __builtin_prefetch(&last->starts[scratch[self->next + 16] >> 1 & last_mask]);
            __builtin_prefetch(last->texts.at + last->starts[scratch[self->next + 8] >> 1 & last_mask]);
        }
        uint64_t key = self->next, attempts = 0, failures = 0;
        if (self->is_dense) {
            attempts = (uint32_t)scratch[self->next], failures = scratch[self->next++] >> 32;
        } else {
            for (key = scratch[key] >> 1; self->next < self->end && scratch[self->next] >> 1 == key; attempts++)
                failures += scratch[self->next++] & 1;
        }
        room = !attempts || write_key(self, writer, key, attempts, failures);
    }
    return room;
}

/* ---- The type. */

static PyObject *finish(Outcome outcome) {
    if (outcome == NO_MEMORY) return PyErr_NoMemory();
    if (outcome == FINE) return Py_NewRef(Py_None);
    return PyErr_Format(PyExc_ValueError, outcome == BAD_LINE ? "not an event" : "too many different values");
}

static PyObject *Numbered_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    unsigned long long seed;
    PyObject *labels;
    if (!PyArg_ParseTuple(args, "KO!", &seed, &PyTuple_Type, &labels)) return NULL;
    if (PyTuple_GET_SIZE(labels) > MOST_LABELS) return finish(TOO_MANY);
    Numbered *self = (Numbered *)type->tp_alloc(type, 0);
    if (self) self->seed = seed;
    for (Py_ssize_t i = 0; self && i < PyTuple_GET_SIZE(labels); i++) {
        PyObject *label = PyTuple_GET_ITEM(labels, i);
        if (!PyBytes_AsString(label) ||
            !(number_of(&self->labels, span_of(label), hash_of(span_of(label), seed)) || PyErr_NoMemory()))
            Py_CLEAR(self);
    }
    return (PyObject *)self;
}

static void drop_parts(Numbered *self) {
    for (Part *part = self->known; part < self->known + self->known_count; *part++ = (Part){0})
        free(part->texts.at), free(part->starts), unmap_memory(part->ranks, 4 * part->numbers);
    self->known_count = self->part_count = self->next = self->end = 0;
}

static void drop_chunks(Buffer *chunks) {
    for (size_t n = 0; n * sizeof(Chunk) < chunks->size; n++) unmap_memory(((Chunk *)chunks->at)[n].events, 8 * CHUNK);
    free(chunks->at);
    *chunks = (Buffer){0};
}

static PyObject *Numbered_empty(Numbered *self, PyObject *Py_UNUSED(args)) {
    drop_parts(self), drop_chunks(&self->spare_chunks);
    self->spare_chunks = self->chunks, self->chunks = (Buffer){0};
    if (self->count < self->scratch_count / 2) drop_scratch(self);
    table_empty(&self->items), table_empty(&self->referrers), table_clear(&self->days);
    self->count = self->piles.size = 0, self->has_failed = false;
    return Py_NewRef(Py_None);
}

static void Numbered_dealloc(Numbered *self) {
    drop_parts(self), drop_chunks(&self->chunks), drop_chunks(&self->spare_chunks), drop_scratch(self);
    table_clear(&self->items), table_clear(&self->referrers), table_clear(&self->days), table_clear(&self->labels);
    free(self->piles.at);
    free(self->key.at);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *Numbered_add(Numbered *self, PyObject *args) {
    PyObject *block, *marks;
    if (!PyArg_ParseTuple(args, "SS", &block, &marks)) return NULL;
    if (self->part_count || self->has_failed) return PyErr_Format(PyExc_ValueError, "no more events can be added");
    Outcome outcome;
    Py_BEGIN_ALLOW_THREADS
    outcome = add_events(self, span_of(block), span_of(marks));
    Py_END_ALLOW_THREADS
    if (outcome != FINE) self->has_failed = true;
    return finish(outcome);
}

/* All the memory that is needed while tables are made: the events, the scratch, the room to sort a
 * bucket in, the ranks, and the texts of the referrer's parts. */
static PyObject *Numbered_memory(Numbered *self, PyObject *Py_UNUSED(args)) {
    if (self->referrers.count > MOST_REFERRERS / 2 || self->count > UINT32_MAX / 2) return PyLong_FromSize_t(SIZE_MAX);
    size_t scratch = self->scratch_count > self->count ? self->scratch_count : self->count;
    size_t numbers = 2 * self->count + self->spare_chunks.size / sizeof(Chunk) * CHUNK + scratch + self->items.count;
    size_t parts = 2 * (self->referrers.entry_bytes + self->referrers.capacity * sizeof(Slot));
    return PyLong_FromSize_t(8 * numbers + table_memory(&self->items) + table_memory(&self->referrers) + parts);
}

static PyObject *Numbered_make(Numbered *self, PyObject *args) {
    PyObject *columns, *start;
    if (!PyArg_ParseTuple(args, "SS", &columns, &start)) return NULL;
    bool valid = span_of(columns).size && span_of(columns).size <= MOST_PARTS && !self->has_failed;
    for (size_t i = 0; i < span_of(columns).size; i++) valid &= (uint8_t)span_of(columns).at[i] < COLUMNS;
    if (!valid) return PyErr_Format(PyExc_ValueError, "bad columns");
    if (!assign(&self->key, span_of(start))) return PyErr_NoMemory();
    self->starts[0] = self->key.size, self->next = self->end = 0, self->last = UINT64_MAX;
    Outcome outcome = FINE;
    Py_BEGIN_ALLOW_THREADS
    if (self->count) outcome = make_table(self, span_of(columns));
    Py_END_ALLOW_THREADS
    return finish(outcome);
}

static PyObject *Numbered_drain_block(Numbered *self, PyObject *args) {
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "n", &size)) return NULL;
    Writer writer = {0};
    bool room = reserve(&writer.out, (size_t)size / 2 + 256);
    Py_BEGIN_ALLOW_THREADS
    room = room && write_rows(self, &writer, (size_t)size);
    Py_END_ALLOW_THREADS
    PyObject *block = !room ? PyErr_NoMemory() : writer.out.size ? take_block(&writer) : Py_NewRef(Py_None);
    free_writer(&writer);
    return block;
}

PyTypeObject NumberedType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Numbered",
    .tp_basicsize = sizeof(Numbered),
    .tp_new = Numbered_new,
    .tp_dealloc = (destructor)Numbered_dealloc,
    .tp_methods = (PyMethodDef[]){{"add", (PyCFunction)Numbered_add, METH_VARARGS, NULL},
                                  {"empty", (PyCFunction)Numbered_empty, METH_NOARGS, NULL},
                                  {"memory", (PyCFunction)Numbered_memory, METH_NOARGS, NULL},
                                  {"make", (PyCFunction)Numbered_make, METH_VARARGS, NULL},
                                  {"drain_block", (PyCFunction)Numbered_drain_block, METH_VARARGS, NULL},
                                  {0}},
};
