/* Counting lines in hash tables, and writing the tables out in order, as text or as blocks.
 * pure.py says what each function means, in a few lines of Python that give the same bytes. */
#include "blocks.h"
#include "order.h"
#include "rows.h"
#ifdef __SSE2__
#include <emmintrin.h>
#endif

enum { MAX_COLUMNS = 256, MAX_TARGETS = 64, MAX_KEYS = 32, BATCH = 192, BATCH_BYTES = 1 << 15 };
enum { NO_PERIOD, BY_DAY, BY_MONTH, BY_WEEK, BY_YEAR, ALL_TIME }; /* Period in rows.py */

typedef struct {
    PyObject_HEAD
    Table table;
    uint64_t seed;
    Item *sorted; /* Set once the draining has begun. */
    size_t drained;
} Counts;

static PyObject *Counts_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    Counts *self = (Counts *)type->tp_alloc(type, 0);
    unsigned long long seed;
    if (self && !PyArg_ParseTuple(args, "K", &seed)) Py_CLEAR(self);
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

static inline PyObject *drain(Counts *self, PyObject *args, bool as_block) {
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "n", &size)) return NULL;
    Writer writer = {0};
    Buffer key = {0};
    size_t count = self->table.count;
    bool room = reserve(&writer.out, (size_t)size / 2 + 256);
    Py_BEGIN_ALLOW_THREADS
    if (!self->sorted) self->sorted = sorted_items(&self->table);
    for (; room && self->drained < count && writer.out.size < (size_t)size; self->drained++) {
        if (self->drained + 16 < count) {
            __builtin_prefetch(self->sorted[self->drained + 16].entry);
            __builtin_prefetch(self->sorted[self->drained + 16].entry->key + 40);
        }
        const Entry *entry = self->sorted[self->drained].entry;
        size_t shared = as_block ? shared_bytes(contents(&key), key_of(entry)) : 0;
        room = as_block ? assign(&key, key_of(entry)) && write_row(&writer, shared, &key, entry->value, 0)
                        : put_row(&writer.out, key_of(entry), entry->value);
    }
    if (self->drained == count) {
        table_clear(&self->table);
        self->sorted = NULL;
        self->drained = 0;
    }
    Py_END_ALLOW_THREADS
    PyObject *rows = !room             ? PyErr_NoMemory()
                     : !as_block       ? to_bytes(contents(&writer.out))
                     : writer.out.size ? take_block(&writer)
                                       : Py_NewRef(Py_None);
    free_writer(&writer);
    free(key.at);
    return rows;
}

static PyObject *Counts_drain(Counts *self, PyObject *args) { return drain(self, args, false); }
static PyObject *Counts_drain_block(Counts *self, PyObject *args) { return drain(self, args, true); }

static PyTypeObject CountsType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Counts",
    .tp_basicsize = sizeof(Counts),
    .tp_new = Counts_new,
    .tp_dealloc = (destructor)Counts_dealloc,
    .tp_methods = (PyMethodDef[]){{"memory", (PyCFunction)Counts_memory, METH_NOARGS, NULL},
                                  {"drain", (PyCFunction)Counts_drain, METH_VARARGS, NULL},
                                  {"drain_block", (PyCFunction)Counts_drain_block, METH_VARARGS, NULL},
                                  {0}},
};

/* ---- Adding. Keys are gathered in batches, so that their cache misses overlap. */

typedef struct {
    Counts *counts;
    Span start;
    int period;
    bool has_all_keys; /* The key is all the key columns of a row of counts. */
    size_t part_count;
    struct { uint8_t first, last; } parts[MAX_KEYS]; /* Neighbouring columns are copied as one. */
} Target;

typedef struct {
    Counts *counts;
    size_t start, size;
    uint64_t value;
    uint32_t hash;
} Pending;

typedef struct {
    Py_ssize_t date, least, most; /* A negative date column means rows of counts. */
    int extra_is_path;            /* A column beyond the least must be empty, or start with a slash. */
    Target targets[MAX_TARGETS];
    Pending pending[BATCH + MAX_TARGETS];
    size_t target_count, waiting;
    Buffer keys;
} Job;

typedef enum { FINE, BAD_LINE, NO_MEMORY, TOO_LARGE } Outcome;

static Outcome flush(Job *job) {
    Pending *first = job->pending, *end = first + job->waiting;
    const char *keys = job->keys.at;
    job->waiting = job->keys.size = 0;
    /* A prefetch waits for its page to be looked up. Only in a loop of their own do the waits overlap. */
    const void *places[2 * (BATCH + MAX_TARGETS)];
    size_t count = 0;
    for (Pending *p = first; p < end; p++) {
        const Table *table = &p->counts->table;
        p->hash = hash_of((Span){keys + p->start, p->size}, p->counts->seed);
        if (table->count) places[count++] = &table->slots[p->hash & (table->capacity - 1)];
    }
    for (size_t i = 0; i < count; i++) __builtin_prefetch(places[i]);
    count = 0;
    for (Pending *p = first; p < end; p++) {
        const Table *table = &p->counts->table;
        for (size_t i = p->hash; table->count >= 4096; i++) {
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
        Entry *entry = table_enter(&p->counts->table, (Span){keys + p->start, p->size}, p->hash);
        if (!entry) return NO_MEMORY;
        if (__builtin_add_overflow(entry->value, p->value, &entry->value)) return TOO_LARGE;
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

/* Make a key for each target from a line's columns. `keys` is all that stands before a row's day.
 * `has_slack` says that STEP_SLACK bytes after the line may be read. */
static inline Outcome queue(Job *job, const char **starts, Span keys, const char *day, uint64_t count, bool has_slack) {
    for (const Target *target = job->targets; target < job->targets + job->target_count; target++) {
        if (!reserve(&job->keys, target->start.size + (keys.size + 1) * (target->part_count + 1) + DAY_SIZE))
            return NO_MEMORY;
        Buffer key = job->keys;
        for (size_t i = 0; i < target->start.size; i++) put_byte(&key, target->start.at[i]);
        size_t before_columns = key.size;
        if (target->has_all_keys) put(&key, keys);
        for (size_t i = 0; i < target->part_count; i++) {
            Span part = span(starts[target->parts[i].first], starts[target->parts[i].last + 1] - 1);
            if (has_slack) put_in_steps(&key, part);
            else put(&key, part);
            put_byte(&key, '\t');
        }
        if (target->period == NO_PERIOD) key.size -= key.size > before_columns;
        else put(&key, (Span){target->period == ALL_TIME ? "0001-01-01" : day, DAY_SIZE});
        if (target->period == BY_MONTH) memcpy(key.at + key.size - 2, "01", 2);
        else if (target->period == BY_YEAR) memcpy(key.at + key.size - 5, "01-01", 5);
        else if (target->period == BY_WEEK) to_monday(key.at + key.size - DAY_SIZE);
        job->pending[job->waiting++] = (Pending){target->counts, job->keys.size, key.size - job->keys.size, count, 0};
        job->keys.size = key.size;
    }
    return job->waiting >= BATCH || job->keys.size >= BATCH_BYTES ? flush(job) : FINE;
}

static Outcome add_lines(Job *job, Span block, Py_ssize_t *lines) {
    const char *starts[MAX_COLUMNS + 1], *last_day = NULL;
    for (; block.size; ++*lines) {
        Span line;
        Py_ssize_t width = (Py_ssize_t)next_columns(&block, starts, &line);
        if (!line.size) continue;
        if (width < job->least || width > job->most) return BAD_LINE;
        if (width > job->least && job->extra_is_path) {
            Span extra = span(starts[job->least], line.at + line.size);
            if (extra.size && *extra.at != '/') return BAD_LINE;
        }
        Row row = {line, 1};
        const char *day = starts[job->date < 0 ? 0 : job->date];
        if (job->date >= 0) {
            Span date = span(day, starts[job->date + 1] - 1);
            bool is_as_before = last_day && date.size == DAY_SIZE && !memcmp(day, last_day, DAY_SIZE);
            if (!is_as_before && !starts_with_day(date)) return BAD_LINE;
            last_day = day;
        } else {
            if (!read_row(line, &row)) return BAD_LINE;
            day = row.key.at + (row.key.size -= DAY_SIZE);
        }
        Outcome outcome = queue(job, starts, row.key, day, row.count, block.size >= STEP_SLACK);
        if (outcome != FINE) return outcome;
    }
    return FINE;
}

static bool read_targets(PyObject *targets, Job *job) {
    job->target_count = (size_t)PyTuple_GET_SIZE(targets);
    job->waiting = 0;
    job->keys = (Buffer){0};
    bool valid = job->target_count <= MAX_TARGETS && job->date < job->least && job->date < MAX_COLUMNS &&
                 (!job->extra_is_path || (size_t)job->least < MAX_COLUMNS);
    for (size_t i = 0; valid && i < job->target_count; i++) {
        Target *target = &job->targets[i];
        const uint8_t *columns;
        Py_ssize_t size;
        PyObject *start;
        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(targets, i), "O!z#iS", &CountsType, &target->counts, &columns,
                              &size, &target->period, &start))
            return false;
        target->start = span_of(start);
        target->has_all_keys = !columns;
        target->part_count = 0;
        valid = !target->counts->sorted && size <= MAX_KEYS;
        for (Py_ssize_t j = 0; valid && j < size; j++) {
            valid = columns[j] < job->least;
            if (!j || columns[j] != columns[j - 1] + 1) target->parts[target->part_count++].first = columns[j];
            target->parts[target->part_count - 1].last = columns[j];
        }
    }
    if (!valid) PyErr_SetString(PyExc_ValueError, "bad columns or targets");
    return valid;
}

/* Count what is still waiting. A bad line stops the job, but the lines before it count. */
static Outcome finish(Job *job, Outcome outcome) {
    Outcome last = outcome <= BAD_LINE ? flush(job) : FINE;
    free(job->keys.at);
    return last == FINE ? outcome : last;
}

static PyObject *add(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *block, *targets;
    Job job;
    job.extra_is_path = false;
    if (!PyArg_ParseTuple(args, "SnnnO!|p", &block, &job.date, &job.least, &job.most, &PyTuple_Type, &targets,
                          &job.extra_is_path) ||
        !read_targets(targets, &job))
        return NULL;
    Py_ssize_t lines = 0;
    Outcome outcome;
    Py_BEGIN_ALLOW_THREADS
    outcome = finish(&job, add_lines(&job, span_of(block), &lines));
    Py_END_ALLOW_THREADS
    if (outcome > BAD_LINE) return outcome == TOO_LARGE ? overflow() : PyErr_NoMemory();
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
    if (module && (PyModule_AddType(module, &CountsType) < 0 || PyModule_AddType(module, &NumberedType) < 0 ||
                   PyType_Ready(&MergeType) < 0 ||
                   PyModule_AddFunctions(module, block_functions) < 0 ||
                   PyModule_AddFunctions(module, merge_functions) < 0))
        Py_CLEAR(module);
    return module;
}
