/* One month's events into its four tables, and those out as blocks. pure_rows.py defines it.
 * An entry's value holds the attempts in its low half and the failures in its high half. */
#include "../../counts/order.h"
#include "../../counts/rows.h"
#include "blocks.h"
#ifdef __SSE2__
#include <emmintrin.h>
#endif

enum { FAILURE = 2, BATCH = 192 };
enum { DAY, ITEM, CODE, HOST, SUBDOMAIN, DOMAIN_, COLUMNS };
/* An event's day and referrer columns wait as one key in ORIGINS. Once that holds many, each goes
 * to its three tables in REFERRERS. Most events repeat one, and so cost one look and not three. */
enum { REFERRERS, ITEMS, ORIGINS, TABLES };
enum { MOST_ORIGINS = 1 << 17 };

typedef struct {
    Table *table;
    size_t start, size;
    uint64_t value;
    uint32_t hash;
} Pending;

typedef struct {
    PyObject_HEAD
    Table tables[TABLES];
    uint64_t seed;
    Pending pending[BATCH + 4]; /* Keys wait here, so that their cache misses overlap. */
    size_t waiting;
    Buffer keys;
    Item *sorted; /* Set while a table is drained. */
    size_t draining, drained;
    Writer writer;
} Tally;

typedef enum { FINE, BAD_LINE, NO_MEMORY, TOO_LARGE } Outcome;

static Outcome flush(Tally *self) {
    Pending *first = self->pending, *end = first + self->waiting;
    const char *keys = self->keys.at;
    self->waiting = self->keys.size = 0;
    /* A prefetch waits for its page to be looked up. Only in a loop of their own do the waits overlap. */
    const void *places[2 * (BATCH + 4)];
    size_t count = 0;
    for (Pending *p = first; p < end; p++) {
        p->hash = hash_of((Span){keys + p->start, p->size}, self->seed);
        if (p->table->count) places[count++] = &p->table->slots[p->hash & (p->table->capacity - 1)];
    }
    for (size_t i = 0; i < count; i++) __builtin_prefetch(places[i]);
    count = 0;
    for (Pending *p = first; p < end; p++) {
        const Table *table = p->table;
        for (size_t i = p->hash; table->count; i++) {
            Slot slot = table->slots[i & (table->capacity - 1)];
            if (!slot.place) break;
            if (slot.hash != p->hash) continue;
            places[count++] = entry_at(table, slot.place);
            places[count++] = entry_at(table, slot.place)->key + p->size;
            break;
        }
    }
    for (size_t i = 0; i < count; i++) __builtin_prefetch(places[i]);
    for (Pending *p = first; p < end; p++) {
        Entry *entry = table_enter(p->table, (Span){keys + p->start, p->size}, p->hash);
        if (!entry) return NO_MEMORY;
        if ((uint32_t)(entry->value + p->value) < (uint32_t)entry->value) return TOO_LARGE;
        entry->value += p->value;
    }
    return FINE;
}

/* Queue the key TABLE FIRST <tab> SECOND, where a second without bytes is left out with its tab. */
static inline void queue(Tally *self, char table, Span first, Span second, uint64_t value) {
    Buffer keys = self->keys;
    put_byte(&keys, table);
    put(&keys, first);
    if (second.at) {
        put_byte(&keys, '\t');
        put(&keys, second);
    }
    Table *home = &self->tables[table == 'i' ? ITEMS : table == 'o' ? ORIGINS : REFERRERS];
    self->pending[self->waiting++] = (Pending){home, self->keys.size, keys.size - self->keys.size, value, 0};
    self->keys.size = keys.size;
}

/* Take an event off the block, and say whether it has its six columns. */
static inline bool next_event(Span *block, Span *columns) {
    const char *start = block->at, *at = start, *end = at + block->size;
    size_t count = 0;
#ifdef __SSE2__
    for (; end - at >= 16; at += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)at);
        unsigned ends = _mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('\n')));
        unsigned tabs = _mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('\t')));
        for (tabs &= ends ^ (ends - 1); tabs; tabs &= tabs - 1) {
            if (count == DOMAIN_) return false;
            columns[count++] = span(start, at + __builtin_ctz(tabs));
            start = at + __builtin_ctz(tabs) + 1;
        }
        if (ends) {
            at += __builtin_ctz(ends);
            break;
        }
    }
#endif
    for (; at < end && *at != '\n'; at++) {
        if (*at != '\t') continue;
        if (count == DOMAIN_) return false;
        columns[count++] = span(start, at);
        start = at + 1;
    }
    columns[count] = span(start, at);
    *block = span(at + (at < end), end);
    return count == DOMAIN_ && columns[DAY].size == DAY_SIZE;
}

static Outcome spread_origins(Tally *self) {
    Table *origins = &self->tables[ORIGINS];
    for (size_t i = 0; i < origins->capacity; i++) {
        if (i + 32 < origins->capacity && origins->slots[i + 32].place)
            __builtin_prefetch(entry_at(origins, origins->slots[i + 32].place));
        if (!origins->slots[i].place) continue;
        const Entry *entry = entry_at(origins, origins->slots[i].place);
        Span column[COLUMNS] = {[DAY] = {entry->key + 1, DAY_SIZE}};
        const char *at = column[DAY].at + DAY_SIZE, *end = entry->key + entry->size;
        for (int n = CODE; n < COLUMNS; at += 1 + column[n++].size)
            column[n] = span(at + 1, find(at + 1, end, '\t'));
        if (!reserve(&self->keys, 3 * entry->size)) return NO_MEMORY;
        queue(self, 'c', column[CODE], column[DAY], entry->value);
        queue(self, 'd', column[DOMAIN_], column[DAY], entry->value);
        queue(self, 'h', column[DOMAIN_], column[HOST], entry->value);
        Outcome outcome = self->waiting >= BATCH ? flush(self) : FINE;
        if (outcome != FINE) return outcome;
    }
    table_clear(origins);
    return flush(self);
}

static Outcome add_events(Tally *self, Span events, Span fates) {
    for (size_t line = 0; line < fates.size; line++) {
        if (!fates.at[line]) continue;
        Span column[COLUMNS];
        size_t before = events.size;
        if (!next_event(&events, column)) return BAD_LINE;
        if (!reserve(&self->keys, before - events.size + 8)) return NO_MEMORY;
        uint64_t value = 1 | (uint64_t)(fates.at[line] == FAILURE) << 32;
        Span origin = span(column[CODE].at, column[DOMAIN_].at + column[DOMAIN_].size);
        queue(self, 'o', (Span){column[DAY].at, DAY_SIZE}, origin, value);
        queue(self, 'i', column[ITEM], (Span){0}, value);
        Outcome outcome = self->waiting >= BATCH ? flush(self) : FINE;
        if (outcome != FINE) return outcome;
    }
    Outcome outcome = events.size ? BAD_LINE : flush(self);
    return outcome == FINE && self->tables[ORIGINS].count > MOST_ORIGINS ? spread_origins(self) : outcome;
}

static Outcome add_rows(Tally *self, Span rows, char table, bool daily) {
    while (rows.size) {
        Span line = next_line(&rows);
        Row row;
        if (!line.size) continue;
        if (!read_row(line, &row) || row.key.size == DAY_SIZE) return BAD_LINE;
        if (row.count >> 32) return TOO_LARGE;
        if (!reserve(&self->keys, line.size)) return NO_MEMORY;
        if (!daily) row.key.size -= DAY_SIZE + 1;
        queue(self, table, row.key, (Span){0}, row.count);
        Outcome outcome = self->waiting >= BATCH ? flush(self) : FINE;
        if (outcome != FINE) return outcome;
    }
    return flush(self);
}

static PyObject *result_of(Tally *self, Outcome outcome) {
    self->waiting = self->keys.size = 0;
    if (outcome == FINE) Py_RETURN_NONE;
    if (outcome == NO_MEMORY) return PyErr_NoMemory();
    if (outcome == TOO_LARGE) return PyErr_Format(PyExc_OverflowError, "a count does not fit in 32 bits");
    return PyErr_Format(PyExc_ValueError, "not an event");
}

static PyObject *Tally_add(Tally *self, PyObject *args) {
    PyObject *events, *fates;
    if (!PyArg_ParseTuple(args, "SS", &events, &fates)) return NULL;
    Outcome outcome = BAD_LINE;
    Py_BEGIN_ALLOW_THREADS
    if (!self->sorted) outcome = add_events(self, span_of(events), span_of(fates));
    Py_END_ALLOW_THREADS
    return result_of(self, outcome);
}

static PyObject *Tally_add_counts(Tally *self, PyObject *args) {
    PyObject *rows;
    char table;
    int daily;
    if (!PyArg_ParseTuple(args, "Scp", &rows, &table, &daily)) return NULL;
    return result_of(self, self->sorted ? BAD_LINE : add_rows(self, span_of(rows), table, daily));
}

static PyObject *Tally_memory(Tally *self, PyObject *Py_UNUSED(args)) {
    size_t size = table_memory(&self->tables[REFERRERS]) + table_memory(&self->tables[ITEMS]);
    return PyLong_FromSize_t(size + 3 * table_memory(&self->tables[ORIGINS]));
}

static bool fill_block(Tally *self, size_t size) {
    Writer *writer = &self->writer;
    Span before = {0};
    while (self->draining < ORIGINS && writer->out.size < size) {
        Table *table = &self->tables[self->draining];
        if (!self->sorted && table->count) self->sorted = sorted_items(table);
        for (; self->drained < table->count && writer->out.size < size; self->drained++) {
            if (self->drained + 16 < table->count) {
                __builtin_prefetch(self->sorted[self->drained + 16].entry);
                __builtin_prefetch(self->sorted[self->drained + 16].entry->key + 36);
            }
            const Entry *entry = self->sorted[self->drained].entry;
            if (!write_row(writer, before, key_of(entry), (uint32_t)entry->value, entry->value >> 32))
                return false;
            before = key_of(entry);
        }
        if (self->drained == table->count) {
            table_clear(table);
            self->sorted = NULL;
            self->drained = 0;
            self->draining++;
            before = (Span){0}; /* The next table's keys share nothing with these. */
        }
    }
    return true;
}

static PyObject *Tally_drain(Tally *self, PyObject *args) {
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "n", &size)) return NULL;
    Outcome outcome;
    Py_BEGIN_ALLOW_THREADS
    outcome = spread_origins(self);
    if (outcome == FINE && !fill_block(self, (size_t)size)) outcome = NO_MEMORY;
    Py_END_ALLOW_THREADS
    if (outcome != FINE) return result_of(self, outcome);
    if (self->writer.out.size) return take_block(&self->writer);
    self->draining = 0;
    Py_RETURN_NONE;
}

static PyObject *Tally_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    unsigned long long seed;
    Tally *self = PyArg_ParseTuple(args, "K", &seed) ? (Tally *)type->tp_alloc(type, 0) : NULL;
    if (self) self->seed = seed;
    return (PyObject *)self;
}

static void Tally_dealloc(Tally *self) {
    for (int i = 0; i < TABLES; i++) table_clear(&self->tables[i]);
    free(self->keys.at);
    free_writer(&self->writer);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject TallyType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Tally",
    .tp_basicsize = sizeof(Tally),
    .tp_new = Tally_new,
    .tp_dealloc = (destructor)Tally_dealloc,
    .tp_methods = (PyMethodDef[]){{"add", (PyCFunction)Tally_add, METH_VARARGS, NULL},
                                  {"add_counts", (PyCFunction)Tally_add_counts, METH_VARARGS, NULL},
                                  {"memory", (PyCFunction)Tally_memory, METH_NOARGS, NULL},
                                  {"drain", (PyCFunction)Tally_drain, METH_VARARGS, NULL},
                                  {0}},
};
