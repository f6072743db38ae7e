/* A hash table of lines' keys, for finding the lines that logs share. pure.py defines it. */
#include "keys.h"

enum { BATCH = 128, LEAST_CAPACITY = 8 * BATCH, DAYS = 1 << 16 };
typedef enum { MARK, ADD, TAKE, HAS, COVERS } Action;

typedef struct __attribute__((packed)) {
    uint64_t key;
    uint32_t value; /* 0 in an empty cell. Otherwise a label, or one more than a count. */
} Cell;

typedef struct {
    PyObject_HEAD
    Cell *cells;
    size_t capacity, count;
    uint64_t seed;
    unsigned part, parts;
    uint8_t days[DAYS / 8];
} Bag;

static inline bool is_covered(const Bag *self, uint64_t key) {
    uint64_t day = key >> DAY_SHIFT;
    return self->days[day / 8] >> day % 8 & 1 && (self->parts == 1 || (uint32_t)key % self->parts == self->part);
}

static inline Cell *home_of(const Bag *self, uint64_t key) {
    return self->cells + (size_t)((__uint128_t)(fold(key ^ self->seed, 0xd6e8feb86659fd93u)) * self->capacity >> 64);
}

static inline Cell *probe(const Bag *self, Cell *cell, uint64_t key) {
    while (cell->value && cell->key != key)
        if (++cell == self->cells + self->capacity) cell = self->cells;
    return cell;
}

static bool resize(Bag *self, size_t capacity) {
    Cell *old = self->cells, *cells = map_memory(capacity * sizeof(Cell), capacity > 1 << 17);
    size_t before = self->capacity;
    if (!cells) return false;
    self->cells = cells;
    self->capacity = capacity;
    for (size_t i = 0; i < before; i++)
        if (old[i].value) *probe(self, home_of(self, old[i].key), old[i].key) = old[i];
    unmap_memory(old, before * sizeof(Cell));
    return true;
}

static inline bool act(Bag *self, Action action, Span keys, const char *mask, uint8_t label,
                       char *restrict answers) {
    size_t count = keys.size / KEY_SIZE;
    memset(answers, 0, count);
    for (size_t start = 0; start < count; start += BATCH) {
        if (self->count + BATCH > self->capacity / 4 * 3 && !resize(self, 2 * self->capacity)) return false;
        size_t lines[BATCH], size = 0, added = 0;
        Cell *homes[BATCH];
        for (size_t i = start; i < count && i < start + BATCH; i++) {
            uint64_t key = little64(keys.at + KEY_SIZE * i);
            lines[size] = i;
            homes[size] = home_of(self, key);
            size += (!mask || mask[i]) && is_covered(self, key);
        }
        /* Prefetching has a loop of its own, so that the waits for memory overlap. */
        for (size_t i = 0; action != COVERS && i < size; i++) __builtin_prefetch(homes[i]), __builtin_prefetch(homes[i] + 2);
        for (size_t i = 0; i < size; i++) {
            uint64_t key = little64(keys.at + KEY_SIZE * lines[i]);
            Cell *cell = probe(self, homes[i], key);
            uint32_t value = cell->value;
            answers[lines[i]] = action == COVERS ? 1 : action == MARK ? (char)value : value > 1;
            if (!value && (action == MARK || action == ADD)) *cell = (Cell){key, action == MARK ? label : 1}, added++;
            if (action == ADD) cell->value += value < UINT32_MAX;
            if (action == TAKE) cell->value -= value > 1;
        }
        self->count += added;
    }
    return true;
}

static inline PyObject *answer(Bag *self, PyObject *args, Action action) {
    PyObject *keys, *answers;
    const char *mask = NULL;
    Py_ssize_t size = 0;
    uint8_t label = 1;
    if (!(action == MARK ? PyArg_ParseTuple(args, "Sb", &keys, &label) : PyArg_ParseTuple(args, "S|z#", &keys, &mask, &size)))
        return NULL;
    Py_ssize_t count = PyBytes_GET_SIZE(keys) / KEY_SIZE;
    if (!label || (mask && size != count)) return PyErr_Format(PyExc_ValueError, "a bad label or mask");
    if (!(answers = PyBytes_FromStringAndSize(NULL, count))) return NULL;
    bool room;
    Py_BEGIN_ALLOW_THREADS
    room = act(self, action, span_of(keys), mask, label, PyBytes_AS_STRING(answers));
    Py_END_ALLOW_THREADS
    if (!room) Py_SETREF(answers, PyErr_NoMemory());
    return answers;
}

static PyObject *Bag_mark(Bag *self, PyObject *args) { return answer(self, args, MARK); }
static PyObject *Bag_add(Bag *self, PyObject *args) { return answer(self, args, ADD); }
static PyObject *Bag_take(Bag *self, PyObject *args) { return answer(self, args, TAKE); }
static PyObject *Bag_has(Bag *self, PyObject *args) { return answer(self, args, HAS); }
static PyObject *Bag_covers(Bag *self, PyObject *args) { return answer(self, args, COVERS); }

static PyObject *Bag_start(Bag *self, PyObject *args) {
    PyObject *days;
    unsigned part, parts;
    Py_ssize_t expected;
    if (!PyArg_ParseTuple(args, "O!IIn", &PyTuple_Type, &days, &part, &parts, &expected)) return NULL;
    if (part >= parts || expected < 0 || expected >> 40) return PyErr_Format(PyExc_ValueError, "a bad part or size");
    self->part = part, self->parts = parts;
    memset(self->days, 0, sizeof self->days);
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(days); i++) {
        uint16_t day = (uint16_t)PyLong_AsLong(PyTuple_GET_ITEM(days, i));
        self->days[day / 8] |= 1 << day % 8;
    }
    if (PyErr_Occurred()) return NULL;
    /* Clearing the old table costs far less than mapping fresh pages. */
    size_t capacity = 2 * (size_t)expected + LEAST_CAPACITY;
    bool room = true;
    Py_BEGIN_ALLOW_THREADS
    if (self->count) memset(self->cells, 0, self->capacity * sizeof(Cell));
    self->count = 0;
    if (self->capacity < capacity / 8 * 7 || self->capacity > 4 * capacity) room = resize(self, capacity);
    Py_END_ALLOW_THREADS
    return room ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *Bag_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    unsigned long long seed;
    Bag *self = PyArg_ParseTuple(args, "K", &seed) ? (Bag *)type->tp_alloc(type, 0) : NULL;
    if (self) self->seed = seed, self->parts = 1;
    if (self && !resize(self, LEAST_CAPACITY)) Py_SETREF(self, (Bag *)PyErr_NoMemory());
    return (PyObject *)self;
}

static void Bag_dealloc(Bag *self) {
    unmap_memory(self->cells, self->capacity * sizeof(Cell));
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject BagType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Bag",
    .tp_basicsize = sizeof(Bag),
    .tp_new = Bag_new,
    .tp_dealloc = (destructor)Bag_dealloc,
    .tp_methods = (PyMethodDef[]){{"start", (PyCFunction)Bag_start, METH_VARARGS, NULL},
                                  {"mark", (PyCFunction)Bag_mark, METH_VARARGS, NULL},
                                  {"add", (PyCFunction)Bag_add, METH_VARARGS, NULL},
                                  {"take", (PyCFunction)Bag_take, METH_VARARGS, NULL},
                                  {"has", (PyCFunction)Bag_has, METH_VARARGS, NULL},
                                  {"covers", (PyCFunction)Bag_covers, METH_VARARGS, NULL},
                                  {0}},
};
