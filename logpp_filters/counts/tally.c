/* Lines into hash tables of counts, and the tables out in order.
 * pure.py says what each function means, in a few lines of Python that give the same bytes. */
#include "order.h"
#include "rows.h"
#ifdef __SSE2__
#include <emmintrin.h>
#endif

enum { MAX_COLUMNS = 256, MAX_TARGETS = 64, BATCH = 256, BATCH_BYTES = 1 << 15 };

typedef struct {
    PyObject_HEAD
    Table table;
    uint64_t seed;
    Item *sorted; /* Set once the draining has begun. */
    size_t drained;
} Counts;

static PyObject *Counts_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    unsigned long long seed;
    Counts *self = PyArg_ParseTuple(args, "K", &seed) ? (Counts *)type->tp_alloc(type, 0) : NULL;
    if (self) self->seed = seed;
    return (PyObject *)self;
}

static void Counts_dealloc(Counts *self) {
    table_clear(&self->table);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *Counts_memory(Counts *self, PyObject *Py_UNUSED(args)) {
    return PyLong_FromSize_t(table_memory(&self->table));
}

static PyObject *Counts_drain(Counts *self, PyObject *args) {
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "n", &size)) return NULL;
    Buffer out = {0};
    size_t count = self->table.count;
    bool room = reserve(&out, (size_t)size / 2 + 256);
    Py_BEGIN_ALLOW_THREADS
    if (!self->sorted) self->sorted = sorted_items(&self->table);
    for (; room && self->drained < count && out.size < (size_t)size; self->drained++) {
        if (self->drained + 16 < count) {
            __builtin_prefetch(self->sorted[self->drained + 16].entry);
            __builtin_prefetch(self->sorted[self->drained + 16].entry->key + 40);
        }
        const Entry *entry = self->sorted[self->drained].entry;
        room = put_row(&out, key_of(entry), entry->value);
    }
    if (self->drained == count) {
        table_clear(&self->table);
        self->sorted = NULL;
        self->drained = 0;
    }
    Py_END_ALLOW_THREADS
    PyObject *block = room ? to_bytes(contents(&out)) : PyErr_NoMemory();
    free(out.at);
    return block;
}

static PyTypeObject CountsType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Counts",
    .tp_basicsize = sizeof(Counts),
    .tp_new = Counts_new,
    .tp_dealloc = (destructor)Counts_dealloc,
    .tp_methods = (PyMethodDef[]){{"memory", (PyCFunction)Counts_memory, METH_NOARGS, NULL},
                                  {"drain", (PyCFunction)Counts_drain, METH_VARARGS, NULL},
                                  {0}},
};

/* ---- Adding. Keys are gathered in batches, so that their cache misses overlap. */

typedef struct {
    Counts *counts;
    Span columns; /* A byte for each. NULL means all the keys of a row of counts. */
    int monthly;
} Target;

typedef struct {
    Counts *counts;
    size_t start, size;
    uint64_t count;
    uint32_t hash;
} Pending;

typedef struct {
    Pending pending[BATCH + MAX_TARGETS];
    size_t size;
    Buffer keys;
} Batch;

typedef enum { FINE, BAD_LINE, NO_MEMORY, TOO_LARGE } Outcome;

static Outcome flush(Batch *batch) {
    Pending *first = batch->pending, *end = first + batch->size;
    const char *keys = batch->keys.at;
    batch->size = batch->keys.size = 0;
    for (Pending *p = first; p < end; p++) {
        const Table *table = &p->counts->table;
        p->hash = hash_of((Span){keys + p->start, p->size}, p->counts->seed);
        if (table->count) __builtin_prefetch(&table->slots[p->hash & (table->capacity - 1)]);
    }
    for (Pending *p = first; p < end; p++) {
        const Table *table = &p->counts->table;
        if (table->count < 4096) continue;
        Slot slot = table->slots[p->hash & (table->capacity - 1)];
        if (!slot.place) continue;
        __builtin_prefetch(entry_at(table, slot.place));
        __builtin_prefetch(entry_at(table, slot.place)->key + p->size);
    }
    for (Pending *p = first; p < end; p++) {
        Entry *entry = table_enter(&p->counts->table, (Span){keys + p->start, p->size}, p->hash);
        if (!entry) return NO_MEMORY;
        if (__builtin_add_overflow(entry->value, p->count, &entry->value)) return TOO_LARGE;
    }
    return FINE;
}

/* Take a line off the block. Note where its first columns start, and return how many it has. */
static inline size_t next_columns(Span *block, const char **starts, Span *line) {
    const char *at = block->at, *end = at + block->size;
    size_t count = 1;
    starts[0] = at;
#ifdef __SSE2__
    for (; end - at >= 16; at += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)at);
        unsigned ends = _mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('\n')));
        unsigned tabs = _mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('\t')));
        for (tabs &= ends ^ (ends - 1); tabs; tabs &= tabs - 1, count++)
            if (count <= MAX_COLUMNS) starts[count] = at + __builtin_ctz(tabs) + 1;
        if (ends) {
            at += __builtin_ctz(ends);
            break;
        }
    }
#endif
    for (; at < end && *at != '\n'; at++)
        if (*at == '\t' && count++ <= MAX_COLUMNS) starts[count - 1] = at + 1;
    if (count <= MAX_COLUMNS) starts[count] = at + 1;
    *line = span(block->at, at);
    *block = span(at + (at < end), end);
    return count;
}

static inline bool starts_with_day(Span text) {
    return text.size >= DAY_SIZE && is_day(text.at) &&
           (text.size == DAY_SIZE || text.at[DAY_SIZE] == 'T' || text.at[DAY_SIZE] == ' ');
}

typedef struct {
    Py_ssize_t date, least, most; /* A negative date column means rows of counts. */
    Target targets[MAX_TARGETS];
    size_t target_count;
} Job;

static Outcome add_lines(Span block, const Job *job, Batch *batch, Py_ssize_t *lines) {
    const char *starts[MAX_COLUMNS + 1];
    for (; block.size; ++*lines) {
        Span line;
        Py_ssize_t width = (Py_ssize_t)next_columns(&block, starts, &line);
        if (!line.size) continue;
        if (width < job->least || width > job->most) return BAD_LINE;
        Row row = {{line.at, DAY_SIZE}, 1};
        const char *day = starts[job->date < 0 ? 0 : job->date];
        if (job->date >= 0) {
            if (!starts_with_day(span(day, starts[job->date + 1] - 1))) return BAD_LINE;
        } else {
            if (!read_row(line, &row)) return BAD_LINE;
            day = row.key.at + row.key.size - DAY_SIZE;
        }
        for (const Target *target = job->targets; target < job->targets + job->target_count; target++) {
            if (!reserve(&batch->keys, (line.size + 1) * (target->columns.size + 1) + DAY_SIZE))
                return NO_MEMORY;
            Buffer keys = batch->keys;
            if (!target->columns.at) put(&keys, (Span){line.at, row.key.size - DAY_SIZE});
            for (size_t i = 0; i < target->columns.size; i++) {
                uint8_t column = (uint8_t)target->columns.at[i];
                put(&keys, span(starts[column], starts[column + 1] - 1));
                put_byte(&keys, '\t');
            }
            put(&keys, (Span){day, DAY_SIZE});
            if (target->monthly) memcpy(keys.at + keys.size - 2, "01", 2);
            size_t start = batch->keys.size;
            batch->pending[batch->size++] =
                (Pending){target->counts, start, keys.size - start, row.count, 0};
            batch->keys.size = keys.size;
        }
        if (batch->size >= BATCH || batch->keys.size >= BATCH_BYTES) {
            Outcome outcome = flush(batch);
            if (outcome != FINE) return outcome;
        }
    }
    return FINE;
}

static bool read_targets(PyObject *targets, Job *job) {
    job->target_count = (size_t)PyTuple_GET_SIZE(targets);
    bool valid = job->target_count <= MAX_TARGETS && job->date < job->least && job->date < MAX_COLUMNS;
    for (size_t i = 0; valid && i < job->target_count; i++) {
        Target *target = &job->targets[i];
        Py_ssize_t size;
        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(targets, i), "O!z#p", &CountsType, &target->counts,
                              &target->columns.at, &size, &target->monthly))
            return false;
        target->columns.size = (size_t)size;
        valid = !target->counts->sorted;
        for (Py_ssize_t j = 0; j < size; j++) valid &= (uint8_t)target->columns.at[j] < job->least;
    }
    if (!valid) PyErr_SetString(PyExc_ValueError, "bad columns or targets");
    return valid;
}

static PyObject *add(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *block, *targets;
    Job job;
    if (!PyArg_ParseTuple(args, "SnnnO!", &block, &job.date, &job.least, &job.most, &PyTuple_Type,
                          &targets) ||
        !read_targets(targets, &job))
        return NULL;
    Batch batch = {.size = 0};
    Py_ssize_t lines = 0;
    Outcome outcome;
    Py_BEGIN_ALLOW_THREADS
    outcome = add_lines(span_of(block), &job, &batch, &lines);
    Outcome last = outcome <= BAD_LINE ? flush(&batch) : FINE;
    if (last != FINE) outcome = last;
    Py_END_ALLOW_THREADS
    free(batch.keys.at);
    if (outcome == NO_MEMORY) return PyErr_NoMemory();
    if (outcome == TOO_LARGE) return overflow();
    return Py_BuildValue("nO", lines, outcome == FINE ? Py_True : Py_False);
}

static PyObject *day_runs(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *block, *runs;
    if (!PyArg_ParseTuple(args, "S", &block) || !(runs = PyList_New(0))) return NULL;
    for (Span rest = span_of(block); rest.size;) {
        Span first = next_line(&rest);
        size_t size = first.size < DAY_SIZE + 1 ? first.size : DAY_SIZE + 1;
        Py_ssize_t lines = 1;
        for (; size > DAY_SIZE && rest.size > size && !memcmp(rest.at, first.at, DAY_SIZE + 1); lines++)
            next_line(&rest);
        PyObject *run = Py_BuildValue("y#nn", first.at, (Py_ssize_t)size,
                                      (Py_ssize_t)(rest.at - span_of(block).at), lines);
        if (!run || PyList_Append(runs, run) < 0) Py_CLEAR(runs);
        Py_XDECREF(run);
        if (!runs) break;
    }
    return runs;
}

static PyObject *rows_above(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *block, *bars, *found;
    if (!PyArg_ParseTuple(args, "SO!", &block, &PyDict_Type, &bars) || !(found = PyList_New(0)))
        return NULL;
    for (Span rest = span_of(block); rest.size && found;) {
        Span line = next_line(&rest);
        Row row;
        if (!read_row(line, &row)) continue;
        PyObject *period = to_bytes((Span){row.key.at + row.key.size - DAY_SIZE, DAY_SIZE});
        PyObject *bar = period ? PyDict_GetItemWithError(bars, period) : NULL, *text = NULL;
        Py_XDECREF(period);
        bool above = !bar || row.count > PyLong_AsUnsignedLongLong(bar);
        if (PyErr_Occurred() || (above && (!(text = to_bytes(line)) || PyList_Append(found, text) < 0)))
            Py_CLEAR(found);
        Py_XDECREF(text);
    }
    return found;
}

PyMODINIT_FUNC PyInit__tally(void) {
    static PyMethodDef functions[] = {
        {"add", add, METH_VARARGS, NULL},
        {"day_runs", day_runs, METH_VARARGS, NULL},
        {"rows_above", rows_above, METH_VARARGS, NULL},
        {"to_chunks", to_chunks, METH_VARARGS, NULL},
        {"from_chunks", from_chunks, METH_VARARGS, NULL},
        {"by_digest", by_digest, METH_VARARGS, NULL},
        {"merge_chunks", merge_chunks, METH_VARARGS, NULL},
        {"sift_chunks", sift_chunks, METH_VARARGS, NULL},
        {0},
    };
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_tally", .m_size = -1,
                                     .m_methods = functions};
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddType(module, &CountsType) < 0 || PyModule_AddType(module, &MergeType) < 0))
        Py_CLEAR(module);
    return module;
}
