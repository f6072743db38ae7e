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
    enum { ATTEMPTS, FAILURES, SUCCESSES, BOTH }; /* Count in blocks.py */
    int which;
    if (!PyArg_ParseTuple(args, "ScKSi", &block, &table, &least, &period, &which)) return NULL;
    Reader reader = {.rest = span_of(block)};
    Buffer out = {0};
    Step step;
    while ((step = read_next(&reader)) == READ) {
        uint64_t count = which == FAILURES ? reader.failures : reader.attempts - (which == SUCCESSES ? reader.failures : 0);
        if (count < least || reader.key.at[0] != table) continue;
        bool room = reserve(&out, reader.key.size);
        if (room) put(&out, (Span){reader.key.at + 1, reader.key.size - 1});
        room = room && put_row(&out, span_of(period), count);
        if (room && which == BOTH) out.size--, room = put_row(&out, (Span){"", 0}, reader.failures);
        if (!room) {
            step = NO_ROOM;
            break;
        }
    }
    PyObject *text = to_bytes(contents(&out));
    free(out.at);
    return finish(&reader, step, text);
}

static bool has_bytes_at(PyObject *tuple, Py_ssize_t at) {
    return PyBytes_Check(PyTuple_GET_ITEM(tuple, at)) || PyErr_Format(PyExc_TypeError, "bytes are needed");
}

/* bisect_right() in a tuple of bytes, from `low` on. -1 with an exception. */
static Py_ssize_t place_in(PyObject *bounds, Span key, Py_ssize_t low) {
    for (Py_ssize_t high = PyTuple_GET_SIZE(bounds), middle = low; low < high; middle = (low + high) / 2) {
        if (!has_bytes_at(bounds, middle)) return -1;
        if (compare(key, span_of(PyTuple_GET_ITEM(bounds, middle))) < 0) high = middle;
        else low = middle + 1;
    }
    return low;
}

static bool add_to(PyObject *counts, Span name, uint64_t count) {
    PyObject *key = to_bytes(name), *old = key ? PyDict_GetItemWithError(counts, key) : NULL;
    PyObject *sum = PyErr_Occurred() ? NULL : PyLong_FromUnsignedLongLong(count + (old ? PyLong_AsUnsignedLongLong(old) : 0));
    bool done = sum && !PyDict_SetItem(counts, key, sum);
    Py_XDECREF(key), Py_XDECREF(sum);
    return done;
}

static PyObject *items(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *block, *bounds, *no_readers, *domains, *found;
    if (!PyArg_ParseTuple(args, "SO!O!O!", &block, &PyTuple_Type, &bounds, &PyTuple_Type, &no_readers, &PyDict_Type, &domains) ||
        !(found = PyList_New(0)))
        return NULL;
    Reader reader = {.rest = span_of(block)};
    Buffer last = {0};
    unsigned long long attempts = 0, failures = 0, resolutions = 0;
    Py_ssize_t place = 0;
    Step step;
    while ((step = read_next(&reader)) >= 0) {
        Span key = step == READ ? (Span){reader.key.at + 1, reader.key.size - 1} : (Span){"", 0};
        if (step == READ && (place = place_in(bounds, key, place)) < 0) break;
        if (step == READ && place % 2 == 0) continue;
        const char *end = key.at + key.size, *tab = find(key.at, end, '\t');
        if (attempts && (step == ENDED || !same(span(key.at, tab), contents(&last)))) {
            if (!append(found, Py_BuildValue("NKKK", to_bytes(contents(&last)), attempts, failures, resolutions))) break;
            attempts = failures = resolutions = 0;
        }
        if (step == ENDED) break;
        if (!attempts && !assign(&last, span(key.at, tab))) step = NO_ROOM;
        Span client = span(tab + (tab < end), find(tab + (tab < end), end, '\t'));
        uint64_t own = reader.attempts - reader.failures;
        for (Py_ssize_t n = 0; n < PyTuple_GET_SIZE(no_readers) && has_bytes_at(no_readers, n); n++)
            if (same(client, span_of(PyTuple_GET_ITEM(no_readers, n)))) own = 0;
        bool has_domain = client.at + client.size + 1 < end;
        if (step < 0 || (own && has_domain && !add_to(domains, span(client.at + client.size + 1, end), own))) break;
        attempts += reader.attempts, failures += reader.failures, resolutions += own;
    }
    free(last.at);
    return finish(&reader, step, found);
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
    {"items", items, METH_VARARGS, NULL},
    {"groups", groups, METH_VARARGS, NULL},
    {0},
};
