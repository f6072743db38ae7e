/* Adding up sorted runs of rows, through a tree of losers. pure_rows.py defines it. */
#include "blocks.h"

typedef struct {
    __uint128_t word; /* The key's first 16 bytes, which settle most comparisons. */
    Reader reader;
    PyObject *blocks, *block;
    long sign;
    bool started, ended;
} Run;

typedef struct {
    PyObject_HEAD
    Run *runs, **tree; /* The winner, and then the loser of each match. */
    PyObject *low, *high;
    Py_ssize_t count, size;
    bool started, failed;
    Writer writer;
    Buffer key;
} Merger;

static inline __uint128_t word_of(const Buffer *key) {
    memset(key->at + key->size, 0, 16);
    uint64_t high = load64(key->at), low = load64(key->at + 8);
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    high = __builtin_bswap64(high), low = __builtin_bswap64(low);
#endif
    return (__uint128_t)high << 64 | low;
}

static bool advance(Merger *self, Run *run) {
    for (;;) {
        Step step = read_next(&run->reader);
        if (step < 0) return raise_for(step);
        if (step == ENDED) {
            Py_XSETREF(run->block, PyIter_Next(run->blocks));
            if (!run->block) {
                run->ended = true;
                run->word = ~(__uint128_t)0;
                return !PyErr_Occurred();
            }
            if (!PyBytes_AsString(run->block)) return false;
            run->reader.rest = span_of(run->block);
            run->reader.key.size = 0;
        } else if (run->started || compare(contents(&run->reader.key), span_of(self->low)) >= 0) {
            run->started = true;
            run->word = word_of(&run->reader.key);
            return true;
        }
    }
}

static inline bool beats(const Run *a, const Run *b) {
    if (a->word != b->word) return a->word < b->word;
    if (a->ended || b->ended) return !a->ended;
    return compare(contents(&a->reader.key), contents(&b->reader.key)) < 0;
}

static inline void replay(Merger *self, Run *winner) {
    for (Py_ssize_t at = (winner - self->runs + self->count) / 2; at; at /= 2) {
        Run *other = self->tree[at];
        bool lost = beats(other, winner);
        self->tree[at] = lost ? winner : other;
        winner = lost ? other : winner;
    }
    self->tree[0] = winner;
}

static Run *play(Merger *self, Py_ssize_t at) {
    if (at >= self->count) return &self->runs[at - self->count];
    Run *left = play(self, 2 * at), *right = play(self, 2 * at + 1);
    bool lost = beats(right, left);
    self->tree[at] = lost ? left : right;
    return lost ? right : left;
}

static bool start(Merger *self) {
    self->started = true;
    for (Py_ssize_t i = 0; i < self->count; i++)
        if (!advance(self, &self->runs[i])) return false;
    self->tree[0] = play(self, 1);
    return true;
}

/* Add up the rows with the first key. */
static bool merge_key(Merger *self) {
    Run *run = self->tree[0];
    __uint128_t word = run->word;
    __int128_t attempts = 0, failures = 0;
    if (!assign(&self->key, contents(&run->reader.key))) return PyErr_NoMemory();
    do {
        attempts += run->sign * (int64_t)run->reader.attempts;
        failures += run->sign * (int64_t)run->reader.failures;
        if (!advance(self, run)) return false;
        replay(self, run);
        run = self->tree[0];
    } while (run->word == word && !run->ended && same(contents(&run->reader.key), contents(&self->key)));
    if (failures < 0 || failures > attempts) return PyErr_Format(PyExc_ValueError, "a count would fall below zero");
    if (!attempts) return true;
    Writer *writer = &self->writer;
    if (!write_row(writer, contents(&writer->last), contents(&self->key), (uint64_t)attempts, (uint64_t)failures))
        return PyErr_NoMemory();
    Buffer spare = writer->last;
    writer->last = self->key;
    self->key = spare;
    return true;
}

static PyObject *Merger_next(Merger *self) {
    if (!self->count || self->failed) return NULL;
    bool fine = self->started || start(self);
    while (fine && self->writer.out.size < (size_t)self->size && !self->tree[0]->ended &&
           compare(contents(&self->tree[0]->reader.key), span_of(self->high)) < 0)
        fine = merge_key(self);
    self->failed = !fine;
    return fine && self->writer.out.size ? take_block(&self->writer) : NULL;
}

static PyObject *Merger_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *sources, *low, *high;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "O!SSn", &PyTuple_Type, &sources, &low, &high, &size)) return NULL;
    Merger *self = (Merger *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    self->low = Py_NewRef(low);
    self->high = Py_NewRef(high);
    self->size = size;
    size_t count = (size_t)PyTuple_GET_SIZE(sources);
    bool fine = ((self->runs = calloc(count + 1, sizeof(Run))) &&
                 (self->tree = calloc(count + 1, sizeof(Run *)))) || PyErr_NoMemory();
    for (size_t i = 0; fine && i < count; i++) {
        PyObject *blocks;
        Run *run = &self->runs[self->count++];
        fine = PyArg_ParseTuple(PyTuple_GET_ITEM(sources, i), "Ol", &blocks, &run->sign) &&
               (run->blocks = PyObject_GetIter(blocks));
    }
    if (!fine) Py_CLEAR(self);
    return (PyObject *)self;
}

static void Merger_dealloc(Merger *self) {
    for (Py_ssize_t i = 0; i < self->count; i++) {
        Py_XDECREF(self->runs[i].blocks);
        Py_XDECREF(self->runs[i].block);
        free(self->runs[i].reader.key.at);
    }
    Py_DECREF(self->low);
    Py_DECREF(self->high);
    free(self->runs);
    free(self->tree);
    free(self->key.at);
    free_writer(&self->writer);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject MergerType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Merger",
    .tp_basicsize = sizeof(Merger),
    .tp_new = Merger_new,
    .tp_dealloc = (destructor)Merger_dealloc,
    .tp_iter = PyObject_SelfIter,
    .tp_iternext = (iternextfunc)Merger_next,
};
