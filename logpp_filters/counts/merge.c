/* Adding up sorted runs of rows, as text or as blocks, through a tree of losers. pure.py defines it. */
#include "blocks.h"
#include "rows.h"

enum { TEXT_BLOCK = 1 << 18 };

typedef struct {
    __uint128_t word; /* The key's first 16 bytes, which settle most comparisons. */
    Span key;
    Reader reader;    /* Text uses only its `rest` and `attempts`. */
    PyObject *blocks, *block;
    long sign;
    Py_ssize_t line;
    bool started, ended;
} Run;

typedef struct {
    PyObject_HEAD
    Run *runs, **tree;    /* The winner, and then the loser of each match. */
    PyObject *low, *high; /* These are NULL for text. */
    Py_ssize_t count, size;
    unsigned long long minimum;
    int keyed;
    bool started, failed;
    Writer writer;
    Buffer key;
} Merge;

static inline __uint128_t word_of(const char *at) {
    uint64_t high = load64(at), low = load64(at + 8);
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    high = __builtin_bswap64(high), low = __builtin_bswap64(low);
#endif
    return (__uint128_t)high << 64 | low;
}

/* Read a line of counts, which may not come before self->key. DAMAGED has set the exception. */
static inline Step next_text_row(Merge *self, Run *run) {
    Span line = {NULL, 0};
    for (; !line.size; run->line++) {
        if (!run->reader.rest.size) return ENDED;
        line = next_line(&run->reader.rest);
    }
    Row row;
    bool sound = read_row(line, &row) && (row.key.size > DAY_SIZE) == self->keyed;
    if (!sound || (self->key.size && compare(row.key, contents(&self->key)) < 0)) {
        PyObject *fault = Py_BuildValue("nny#O", (Py_ssize_t)(run - self->runs), run->line, line.at,
                                        (Py_ssize_t)line.size, sound ? Py_True : Py_False);
        if (fault) PyErr_SetObject(PyExc_ValueError, fault);
        Py_XDECREF(fault);
        return DAMAGED;
    }
    char padded[16] = {0};
    run->word = word_of(row.key.size < 16 ? memcpy(padded, row.key.at, row.key.size) : row.key.at);
    run->key = row.key;
    run->reader.attempts = row.count;
    return READ;
}

static inline Step next_block_row(Merge *self, Run *run) {
    Step step;
    do step = read_next(&run->reader);
    while (step == READ && !run->started && compare(contents(&run->reader.key), span_of(self->low)) < 0);
    if (step < 0) raise_for(step);
    if (step != READ) return step;
    run->started = true;
    run->key = contents(&run->reader.key);
    memset(run->reader.key.at + run->key.size, 0, 16);
    run->word = word_of(run->key.at);
    return READ;
}

static bool advance(Merge *self, Run *run) {
    for (;;) {
        Step step = self->low ? next_block_row(self, run) : next_text_row(self, run);
        if (step != ENDED) return step == READ;
        Py_XSETREF(run->block, PyIter_Next(run->blocks));
        if (!run->block) {
            run->ended = true;
            run->word = ~(__uint128_t)0;
            return !PyErr_Occurred();
        }
        if (!PyBytes_AsString(run->block)) return false;
        run->reader.rest = span_of(run->block);
        run->reader.key.size = 0;
    }
}

static inline bool beats(const Run *a, const Run *b) {
    if (a->word != b->word) return a->word < b->word;
    if (a->ended || b->ended) return !a->ended;
    int order = compare(a->key, b->key);
    return order ? order < 0 : a < b;
}

static inline void replay(Merge *self, Run *winner) {
    for (Py_ssize_t at = (winner - self->runs + self->count) / 2; at; at /= 2) {
        Run *other = self->tree[at];
        bool lost = beats(other, winner);
        self->tree[at] = lost ? winner : other;
        winner = lost ? other : winner;
    }
    self->tree[0] = winner;
}

static Run *play(Merge *self, Py_ssize_t at) {
    if (at >= self->count) return &self->runs[at - self->count];
    Run *left = play(self, 2 * at), *right = play(self, 2 * at + 1);
    bool lost = beats(right, left);
    self->tree[at] = lost ? left : right;
    return lost ? right : left;
}

static bool start(Merge *self) {
    self->started = true;
    for (Py_ssize_t i = 0; i < self->count; i++)
        if (!advance(self, &self->runs[i])) return false;
    self->tree[0] = play(self, 1);
    return true;
}

/* Add up the rows with the first key. */
static bool merge_key(Merge *self) {
    Run *run = self->tree[0];
    __uint128_t word = run->word;
    __int128_t total = 0, failures = 0;
    if (!assign(&self->key, run->key)) return PyErr_NoMemory();
    do {
        total += run->sign * (__int128_t)run->reader.attempts;
        failures += run->sign * (__int128_t)run->reader.failures;
        if (!advance(self, run)) return false;
        replay(self, run);
        run = self->tree[0];
    } while (run->word == word && !run->ended && same(run->key, contents(&self->key)));
    if (total > UINT64_MAX) return overflow();
    if (failures < 0 || failures > total) return PyErr_Format(PyExc_ValueError, "a count would fall below zero");
    if (total < self->minimum) return true;
    Writer *writer = &self->writer;
    if (!self->low) return put_row(&writer->out, contents(&self->key), (uint64_t)total) || PyErr_NoMemory();
    if (!write_row(writer, contents(&writer->last), contents(&self->key), (uint64_t)total, (uint64_t)failures))
        return PyErr_NoMemory();
    Buffer spare = writer->last;
    writer->last = self->key;
    self->key = spare;
    return true;
}

static PyObject *Merge_next(Merge *self) {
    if (!self->count || self->failed) return NULL;
    Buffer *out = &self->writer.out;
    out->size = 0;
    bool fine = self->started || start(self);
    while (fine && out->size < (size_t)self->size && !self->tree[0]->ended &&
           (!self->high || compare(self->tree[0]->key, span_of(self->high)) < 0))
        fine = merge_key(self);
    self->failed = !fine;
    if (!fine || !out->size) return NULL;
    return self->low ? take_block(&self->writer) : to_bytes(contents(out));
}

/* A source is an iterable of blocks. With `has_signs`, it is a pair of that and a sign. */
static Merge *new_merge(PyObject *sources, bool has_signs) {
    Merge *self = (Merge *)MergeType.tp_alloc(&MergeType, 0);
    if (!self) return NULL;
    size_t count = (size_t)PyTuple_GET_SIZE(sources);
    bool fine = ((self->runs = calloc(count + 1, sizeof(Run))) &&
                 (self->tree = calloc(count + 1, sizeof(Run *)))) || PyErr_NoMemory();
    for (size_t i = 0; fine && i < count; i++) {
        PyObject *blocks = PyTuple_GET_ITEM(sources, i);
        Run *run = &self->runs[self->count++];
        run->sign = 1;
        fine = (!has_signs || PyArg_ParseTuple(blocks, "Ol", &blocks, &run->sign)) &&
               (run->blocks = PyObject_GetIter(blocks));
    }
    if (!fine) Py_CLEAR(self);
    return self;
}

static PyObject *merge_rows(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *sources;
    unsigned long long minimum;
    int keyed;
    Merge *self = PyArg_ParseTuple(args, "O!Kp", &PyTuple_Type, &sources, &minimum, &keyed)
                      ? new_merge(sources, false) : NULL;
    if (self) self->minimum = minimum, self->keyed = keyed, self->size = TEXT_BLOCK;
    return (PyObject *)self;
}

static PyObject *merge_blocks(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *sources, *low, *high;
    Py_ssize_t size;
    Merge *self = PyArg_ParseTuple(args, "O!SSn", &PyTuple_Type, &sources, &low, &high, &size)
                      ? new_merge(sources, true) : NULL;
    if (self) self->minimum = 1, self->low = Py_NewRef(low), self->high = Py_NewRef(high), self->size = size;
    return (PyObject *)self;
}

static void Merge_dealloc(Merge *self) {
    for (Py_ssize_t i = 0; i < self->count; i++) {
        Py_XDECREF(self->runs[i].blocks);
        Py_XDECREF(self->runs[i].block);
        free(self->runs[i].reader.key.at);
    }
    Py_XDECREF(self->low);
    Py_XDECREF(self->high);
    free(self->runs);
    free(self->tree);
    free(self->key.at);
    free_writer(&self->writer);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject MergeType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Merge",
    .tp_basicsize = sizeof(Merge),
    .tp_dealloc = (destructor)Merge_dealloc,
    .tp_iter = PyObject_SelfIter,
    .tp_iternext = (iternextfunc)Merge_next,
};

PyMethodDef merge_functions[] = {
    {"merge_rows", merge_rows, METH_VARARGS, NULL},
    {"merge_blocks", merge_blocks, METH_VARARGS, NULL},
    {0},
};
