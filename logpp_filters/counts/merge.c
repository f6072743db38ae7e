/* Adding up sorted runs of rows, as text or as blocks, through a tree of losers. pure.py defines it.
 *
 * Neighbouring keys share most of their bytes. So each run has a code that says how its key differs
 * from the key that last beat it, and most matches compare only two codes. This is known as
 * offset-value coding. */
#include "blocks.h"
#include "rows.h"

enum { TEXT_BLOCK = 1 << 18 };
/* A code has the number of shared words, the next word, and how many of that word's bytes the key has. */
enum { WORD = 4, SIZE_BITS = 3, WORDS_SHIFT = 8 * WORD + SIZE_BITS, MOST_WORDS = 1 << 28 };
#define SAME_KEY 0
#define SIZE_MASK ((1u << SIZE_BITS) - 1)
#define NO_KEY (UINT64_MAX << SIZE_BITS)

typedef struct {
    uint64_t code; /* The more words the key shares, and the lower its next word, the lower this is. */
    Span key;
    Reader reader; /* Text uses only its `rest` and `attempts`. */
    PyObject *blocks, *block;
    long sign;
    Py_ssize_t line;
    bool started;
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
    Buffer key;                 /* The last key that was taken from the tree. */
    size_t as_written, as_high; /* The bytes that it shares with the last row written, and with `high`. */
} Merge;

/* Three bytes past the key may be read: a row of text goes on, and a reader's key has slack. */
static inline uint64_t code_of(Span key, size_t shared) {
    if (shared == key.size) return SAME_KEY;
    size_t words = shared / WORD, size = key.size - WORD * words < WORD ? key.size - WORD * words : WORD;
    const uint8_t *at = (const uint8_t *)key.at + WORD * words;
    uint32_t word = (uint32_t)at[0] << 24 | (uint32_t)at[1] << 16 | (uint32_t)at[2] << 8 | at[3];
    return (uint64_t)(MOST_WORDS - words) << WORDS_SHIFT | (word & UINT64_MAX << 8 * (WORD - size)) << SIZE_BITS | size;
}

/* The bytes in the whole words that the key shares. */
static inline size_t shared_in(uint64_t code) { return WORD * (MOST_WORDS - (size_t)(code >> WORDS_SHIFT)); }

static inline size_t shared_after(Span a, Span b, size_t known) {
    return known + shared_bytes((Span){a.at + known, a.size - known}, (Span){b.at + known, b.size - known});
}

/* Whether `a` sorts before `b`, given all the bytes that they share. */
static inline bool is_before(Span a, Span b, size_t shared) {
    return shared < b.size && (shared == a.size || (uint8_t)a.at[shared] < (uint8_t)b.at[shared]);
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
    size_t shared = sound ? shared_bytes(row.key, contents(&self->key)) : 0;
    if (!sound || is_before(row.key, contents(&self->key), shared)) {
        PyObject *fault = Py_BuildValue("nny#O", (Py_ssize_t)(run - self->runs), run->line, line.at,
                                        (Py_ssize_t)line.size, sound ? Py_True : Py_False);
        if (fault) PyErr_SetObject(PyExc_ValueError, fault);
        Py_XDECREF(fault);
        return DAMAGED;
    }
    run->code = code_of(run->key = row.key, shared);
    run->reader.attempts = row.count;
    return READ;
}

static inline Step next_block_row(Merge *self, Run *run) {
    Step step;
    do step = read_next(&run->reader);
    while (step == READ && !run->started && compare(contents(&run->reader.key), span_of(self->low)) < 0);
    if (step < 0) raise_for(step);
    if (step != READ) return step;
    /* The run's key before this one is self->key. A block's first row does not say what they share. */
    Span key = run->key = contents(&run->reader.key), last = contents(&self->key);
    size_t shared = run->started ? run->reader.shared : 0;
    while (shared < key.size && shared < last.size && key.at[shared] == last.at[shared]) shared++;
    if (is_before(key, last, shared)) return raise_for(DAMAGED), DAMAGED;
    run->started = true;
    run->code = code_of(key, shared);
    return READ;
}

static inline bool advance(Merge *self, Run *run) {
    for (;;) {
        Step step = self->low ? next_block_row(self, run) : next_text_row(self, run);
        if (step != ENDED) return step == READ;
        Py_XSETREF(run->block, PyIter_Next(run->blocks));
        if (!run->block) {
            run->code = NO_KEY;
            return !PyErr_Occurred();
        }
        if (!PyBytes_AsString(run->block)) return false;
        run->reader.rest = span_of(run->block);
        run->reader.key.size = 0;
    }
}

/* Both codes refer to the same key. Afterwards, the loser's refers to the winner. */
static inline bool beats(Run *a, Run *b) {
    /* Both tests are made in one branch, which is seldom taken. Neither special code has a word. */
    uint64_t is_settled = (a->code ^ b->code) | !(a->code & SIZE_MASK);
    if (__builtin_expect(is_settled != 0, 1)) return a->code < b->code;
    size_t shared = shared_after(a->key, b->key, shared_in(a->code));
    bool wins = is_before(a->key, b->key, shared) || (shared == a->key.size && a < b);
    Run *loser = wins ? b : a;
    loser->code = code_of(loser->key, shared);
    return wins;
}

static inline void replay(Merge *self, Run *winner, size_t number) {
    for (size_t at = (number + (size_t)self->count) / 2; at; at /= 2) {
        Run *other = self->tree[at];
        uintptr_t swap = -(uintptr_t)beats(other, winner) & ((uintptr_t)other ^ (uintptr_t)winner);
        self->tree[at] = (Run *)((uintptr_t)other ^ swap);
        winner = (Run *)((uintptr_t)winner ^ swap);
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
    if (!reserve(&self->key, 0)) return PyErr_NoMemory();
    for (Py_ssize_t i = 0; i < self->count; i++)
        if (!advance(self, &self->runs[i])) return false;
    self->tree[0] = play(self, 1);
    return true;
}

/* Say whether the next key is below `high`. A key is compared with `high` only if it differs
 * from the previous key within the bytes that the previous key shared with `high`. */
static inline bool has_next_key(Merge *self) {
    const Run *run = self->tree[0];
    if (run->code == NO_KEY) return false;
    if (!self->high || shared_in(run->code) > self->as_high) return true;
    size_t shared = shared_bytes(run->key, span_of(self->high));
    if (!is_before(run->key, span_of(self->high), shared)) return false;
    self->as_high = shared;
    return true;
}

/* Add up the rows with the first key. */
static inline bool merge_key(Merge *self) {
    Run *run = self->tree[0];
    __int128_t total = 0, failures = 0;
    size_t shared = self->key.size = shared_after(run->key, contents(&self->key), shared_in(run->code));
    Span rest = {run->key.at + shared, run->key.size - shared};
    if (!reserve(&self->key, rest.size)) return PyErr_NoMemory();
    if (self->low) put_in_steps(&self->key, rest);
    else put(&self->key, rest);
    if (shared < self->as_written) self->as_written = shared;
    do {
        total += run->sign * (__int128_t)run->reader.attempts;
        failures += run->sign * (__int128_t)run->reader.failures;
        if (!advance(self, run)) return false;
        replay(self, run, (size_t)(run - self->runs));
        run = self->tree[0];
    } while (run->code == SAME_KEY);
    if (total > UINT64_MAX) return overflow();
    if (failures < 0 || failures > total) return PyErr_Format(PyExc_ValueError, "a count would fall below zero");
    if (total < self->minimum) return true;
    Writer *writer = &self->writer;
    if (!self->low) return put_row(&writer->out, contents(&self->key), (uint64_t)total) || PyErr_NoMemory();
    if (!write_row(writer, self->as_written, &self->key, (uint64_t)total, (uint64_t)failures)) return PyErr_NoMemory();
    self->as_written = self->key.size;
    return true;
}

static PyObject *Merge_next(Merge *self) {
    if (!self->count || self->failed) return NULL;
    Buffer *out = &self->writer.out;
    out->size = 0;
    bool fine = self->started || start(self);
    while (fine && out->size < (size_t)self->size && has_next_key(self)) fine = merge_key(self);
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
