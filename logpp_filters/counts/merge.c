/* Adding up sorted runs of counts: the tally's spills, and the months of an analysis. */
#include "rows.h"

enum { BLOCK = 1 << 18 };

typedef struct {
    PyObject *blocks, *block;
    Span rest;
    Row row;
    Py_ssize_t line;
} Run;

typedef struct {
    PyObject_HEAD
    Run *runs, **heap;
    Py_ssize_t count, live;
    unsigned long long minimum;
    int keyed;
    bool started;
    Buffer key, out;
} Merge;

/* Move to the run's next row, which may not come before self->key. 1, 0 at its end, or -1. */
static int advance(Merge *self, Run *run) {
    Span line = {NULL, 0};
    while (!line.size) {
        if (run->rest.size) {
            line = next_line(&run->rest);
            run->line++;
            continue;
        }
        Py_XSETREF(run->block, PyIter_Next(run->blocks));
        if (!run->block) return PyErr_Occurred() ? -1 : 0;
        if (!PyBytes_AsString(run->block)) return -1;
        run->rest = span_of(run->block);
    }
    bool sound = read_row(line, &run->row) && (run->row.key.size > DAY_SIZE) == self->keyed;
    if (sound && (!self->key.size || compare(run->row.key, contents(&self->key)) >= 0)) return 1;
    PyObject *fault = Py_BuildValue("nny#O", (Py_ssize_t)(run - self->runs), run->line, line.at,
                                    (Py_ssize_t)line.size, sound ? Py_True : Py_False);
    if (fault) PyErr_SetObject(PyExc_ValueError, fault);
    Py_XDECREF(fault);
    return -1;
}

static void sift_down(Merge *self, Py_ssize_t at) {
    Run **heap = self->heap, *run = heap[at];
    for (Py_ssize_t child; (child = 2 * at + 1) < self->live; at = child) {
        if (child + 1 < self->live && compare(heap[child + 1]->row.key, heap[child]->row.key) < 0)
            child++;
        if (compare(run->row.key, heap[child]->row.key) <= 0) break;
        heap[at] = heap[child];
    }
    heap[at] = run;
}

static bool start(Merge *self) {
    self->started = true;
    for (Run *run = self->runs; run < self->runs + self->count; run++) {
        int found = advance(self, run);
        if (found < 0) return false;
        if (found) self->heap[self->live++] = run;
    }
    for (Py_ssize_t at = self->live / 2; at--;) sift_down(self, at);
    return true;
}

/* Add up the rows with the first key. */
static bool merge_key(Merge *self) {
    if (!assign(&self->key, self->heap[0]->row.key)) return PyErr_NoMemory();
    uint64_t total = 0;
    do {
        if (__builtin_add_overflow(total, self->heap[0]->row.count, &total)) return overflow();
        int found = advance(self, self->heap[0]);
        if (found < 0) return false;
        if (!found) self->heap[0] = self->heap[--self->live];
        sift_down(self, 0);
    } while (self->live && same(self->heap[0]->row.key, contents(&self->key)));
    return total < self->minimum || put_row(&self->out, contents(&self->key), total) ||
           PyErr_NoMemory();
}

static PyObject *Merge_next(Merge *self) {
    self->out.size = 0;
    bool fine = self->started || start(self);
    while (fine && self->live && self->out.size < BLOCK) fine = merge_key(self);
    if (!fine) self->live = 0;
    return fine && self->out.size ? to_bytes(contents(&self->out)) : NULL;
}

static PyObject *Merge_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *sources;
    Merge *self = (Merge *)type->tp_alloc(type, 0);
    bool fine = self && PyArg_ParseTuple(args, "O!Kp", &PyTuple_Type, &sources, &self->minimum,
                                         &self->keyed);
    size_t count = fine ? (size_t)PyTuple_GET_SIZE(sources) : 0;
    if (fine && !((self->runs = calloc(count + 1, sizeof(Run))) &&
                  (self->heap = calloc(count + 1, sizeof(Run *)))))
        fine = PyErr_NoMemory();
    for (size_t i = 0; fine && i < count; i++)
        fine = (self->runs[self->count++].blocks = PyObject_GetIter(PyTuple_GET_ITEM(sources, i)));
    if (!fine) Py_CLEAR(self);
    return (PyObject *)self;
}

static void Merge_dealloc(Merge *self) {
    for (Py_ssize_t i = 0; i < self->count; i++) {
        Py_XDECREF(self->runs[i].blocks);
        Py_XDECREF(self->runs[i].block);
    }
    free(self->runs);
    free(self->heap);
    free(self->key.at);
    free(self->out.at);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject MergeType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Merge",
    .tp_basicsize = sizeof(Merge),
    .tp_new = Merge_new,
    .tp_dealloc = (destructor)Merge_dealloc,
    .tp_iter = PyObject_SelfIter,
    .tp_iternext = (iternextfunc)Merge_next,
};
