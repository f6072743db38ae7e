/* What a block's rows hold, as tuples, as text or as sums. blocks.py defines it. */
#include "blocks.h"
#include "rows.h"

static bool append(PyObject *list, PyObject *item) {
    bool done = item && !PyList_Append(list, item);
    Py_XDECREF(item);
    return done;
}

/* Finish reading a block. The result is returned only if nothing went wrong. */
static PyObject *finish(Reader *reader, Step step, PyObject *result) {
    free(reader->key.at);
    if (step < 0 && !PyErr_Occurred()) raise_for(step);
    if (PyErr_Occurred()) Py_CLEAR(result);
    return result;
}

static PyObject *decode(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *block, *low, *high, *rows;
    unsigned long long least;
    if (!PyArg_ParseTuple(args, "SSSK", &block, &low, &high, &least) || !(rows = PyList_New(0))) return NULL;
    Reader reader = {.rest = span_of(block)};
    Step step;
    while ((step = read_next(&reader)) == READ) {
        Span key = contents(&reader.key);
        if (reader.attempts < least || compare(key, span_of(low)) < 0) continue;
        if (compare(key, span_of(high)) >= 0 ||
            !append(rows, Py_BuildValue("NKK", to_bytes(key), (unsigned long long)reader.attempts,
                                        (unsigned long long)reader.failures)))
            break;
    }
    return finish(&reader, step, rows);
}

static PyObject *spell(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *block, *period;
    char table;
    unsigned long long least;
    int failed;
    if (!PyArg_ParseTuple(args, "ScKSp", &block, &table, &least, &period, &failed)) return NULL;
    Reader reader = {.rest = span_of(block)};
    Buffer out = {0};
    Step step;
    while ((step = read_next(&reader)) == READ) {
        uint64_t count = failed ? reader.failures : reader.attempts;
        if (count < least || reader.key.at[0] != table) continue;
        bool room = reserve(&out, reader.key.size);
        if (room) put(&out, (Span){reader.key.at + 1, reader.key.size - 1});
        if (!room || !put_row(&out, span_of(period), count)) {
            step = NO_ROOM;
            break;
        }
    }
    PyObject *text = to_bytes(contents(&out));
    free(out.at);
    return finish(&reader, step, text);
}

static PyObject *groups(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *block, *found;
    if (!PyArg_ParseTuple(args, "S", &block) || !(found = PyList_New(0))) return NULL;
    Reader reader = {.rest = span_of(block)};
    Buffer name = {0};
    unsigned long long attempts = 0, failures = 0, rows = 0;
    Step step;
    while ((step = read_next(&reader)) >= 0) {
        Span start = {reader.key.at, name.size};
        if (step == ENDED || name.size < 2 || reader.key.size < name.size || !same(start, contents(&name))) {
            const char *slash = step == READ ? memchr(start.at, '/', reader.key.size) : NULL;
            start.size = slash ? (size_t)(slash - start.at) + 1 : step == READ;
            if (!same(start, contents(&name))) {
                if (rows && !append(found, Py_BuildValue("NKKK", to_bytes(contents(&name)), attempts, failures, rows)))
                    break;
                attempts = failures = rows = 0;
                if (!assign(&name, start)) step = NO_ROOM;
            }
        }
        if (step != READ) break;
        attempts += reader.attempts, failures += reader.failures, rows++;
    }
    free(name.at);
    return finish(&reader, step, found);
}

PyMethodDef block_functions[] = {
    {"decode", decode, METH_VARARGS, NULL},
    {"spell", spell, METH_VARARGS, NULL},
    {"groups", groups, METH_VARARGS, NULL},
    {0},
};
