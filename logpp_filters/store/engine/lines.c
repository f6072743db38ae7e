/* Work on each line: its print, its day, and whether it is chosen. pure_lines.py defines it. */
#include "../../counts/rows.h"
#include "blocks.h"

static inline uint64_t little64(const char *at) {
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    return load64(at);
#else
    return __builtin_bswap64(load64(at));
#endif
}

/* layouts.bare(). */
static inline Span bare(Span line) {
    const char *at = line.at, *end = at + line.size;
    while (at < end && (!*at || (end - at >= 3 && !memcmp(at, "\xef\xbb\xbf", 3)))) at += *at ? 3 : 1;
    while (end > at && (end[-1] == ' ' || end[-1] == '\t' || end[-1] == '\r')) end--;
    return span(at, end);
}

static inline uint64_t mix(uint64_t state, uint64_t left, uint64_t right) {
    return fold(left ^ 0xa0761d6478bd642fu, right ^ state ^ 0xe7037ed1a0b428dbu);
}

/* Bytes up to `limit` may be read, which spares the last ones a copy. */
static inline uint32_t print_of(Span line, const char *limit) {
    static const char masks[32] = "\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff";
    uint64_t state = line.size;
    const char *at = line.at;
    size_t size = line.size;
    for (; size >= 16; at += 16, size -= 16) state = mix(state, little64(at), little64(at + 8));
    if (size) {
        char padded[16] = {0};
        if (limit - at < 16) at = memcpy(padded, at, size);
        const char *mask = masks + 16 - size;
        state = mix(state, little64(at) & little64(mask), little64(at + 8) & little64(mask + 8));
    }
    return (uint32_t)(fold(state, 0xd6e8feb86659fd93u) >> 16);
}

static PyObject *line_prints(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *block;
    if (!PyArg_ParseTuple(args, "S", &block)) return NULL;
    Span rest = span_of(block);
    const char *limit = rest.at + rest.size;
    Buffer out = {0};
    bool room = reserve(&out, rest.size / 32);
    Py_BEGIN_ALLOW_THREADS
    while (room && rest.size) {
        Span line = bare(next_line(&rest));
        if (!line.size || !(room = reserve(&out, 4))) continue;
        uint32_t print = print_of(line, limit);
        char bytes[] = {(char)print, (char)(print >> 8), (char)(print >> 16), (char)(print >> 24)};
        put(&out, (Span){bytes, 4});
    }
    Py_END_ALLOW_THREADS
    PyObject *prints = room ? to_bytes(contents(&out)) : PyErr_NoMemory();
    free(out.at);
    return prints;
}

static PyObject *anchors(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *prints, *sieve;
    unsigned long long first;
    if (!PyArg_ParseTuple(args, "SSK", &prints, &sieve, &first)) return NULL;
    if (span_of(sieve).size != 1 << 16) return PyErr_Format(PyExc_ValueError, "a bad sieve");
    size_t count = span_of(prints).size / 4, found = 0;
    uint64_t *values = malloc(8 * count + 8), *lines = malloc(8 * count + 8);
    const uint8_t *at = (const uint8_t *)span_of(prints).at;
    const char *marks = span_of(sieve).at;
    for (size_t i = 0; values && lines && i < count; i++, at += 4) {
        uint32_t value = at[0] | at[1] << 8 | at[2] << 16 | (uint32_t)at[3] << 24;
        values[found] = value;
        lines[found] = first + i;
        found += marks[value & 0xffff] != 0;
    }
    Py_ssize_t size = (Py_ssize_t)(8 * found);
    PyObject *result = values && lines ? Py_BuildValue("y#y#", values, size, lines, size) : PyErr_NoMemory();
    free(values);
    free(lines);
    return result;
}

static PyObject *repeated(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *parts, *values;
    int marked;
    if (!PyArg_ParseTuple(args, "O!", &PyTuple_Type, &parts)) return NULL;
    size_t total = 0, capacity = 16, found = 0;
    for (Py_ssize_t part = 0; part < PyTuple_GET_SIZE(parts); part++) {
        if (!PyArg_Parse(PyTuple_GET_ITEM(parts, part), "(Sp)", &values, &marked)) return NULL;
        total += span_of(values).size / 8;
    }
    while (capacity < 2 * total) capacity *= 2;
    /* A slot has the first part that had a print, counted from 1, above the print. */
    uint64_t *slots = calloc(capacity, 8), *out = malloc(8 * total + 8);
    for (Py_ssize_t part = 0; slots && out && part < PyTuple_GET_SIZE(parts); part++) {
        PyArg_Parse(PyTuple_GET_ITEM(parts, part), "(Sp)", &values, &marked);
        for (size_t at = 0; at + 8 <= span_of(values).size; at += 8) {
            uint32_t value = (uint32_t)load64(span_of(values).at + at);
            uint64_t own = (uint64_t)(part + 1) << 32 | value;
            size_t i = (value * 0x9e3779b97f4a7c15u) >> 32 & (capacity - 1);
            while (slots[i] && (uint32_t)slots[i] != value) i = (i + 1) & (capacity - 1);
            if (!slots[i]) slots[i] = own;
            if (marked && slots[i] != own) out[found++] = value;
        }
    }
    PyObject *result = slots && out ? to_bytes((Span){(char *)out, 8 * found}) : PyErr_NoMemory();
    free(slots);
    free(out);
    return result;
}

static PyObject *count_days(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *events, *days;
    if (!PyArg_ParseTuple(args, "S", &events) || !(days = PyDict_New())) return NULL;
    for (Span rest = span_of(events); rest.size && days;) {
        Span first = next_line(&rest);
        Py_ssize_t count = 1;
        if (first.size > DAY_SIZE) first.size = DAY_SIZE;
        for (; first.size == DAY_SIZE && rest.size > DAY_SIZE && !memcmp(rest.at, first.at, DAY_SIZE); count++)
            next_line(&rest);
        PyObject *day = to_bytes(first), *before = day ? PyDict_GetItem(days, day) : NULL;
        PyObject *total = PyLong_FromSsize_t(count + (before ? PyLong_AsSsize_t(before) : 0));
        if (!day || !total || PyDict_SetItem(days, day, total) < 0) Py_CLEAR(days);
        Py_XDECREF(day);
        Py_XDECREF(total);
    }
    return days;
}

static PyObject *choose(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *events, *all_fates, *mask, *prefix, *result = NULL;
    if (!PyArg_ParseTuple(args, "SSSS", &events, &all_fates, &mask, &prefix)) return NULL;
    Span rest = span_of(events), fates = span_of(all_fates), start = span_of(prefix);
    Buffer kept = {0}, kept_fates = {0};
    bool room = reserve(&kept, rest.size + 1) && reserve(&kept_fates, fates.size);
    bool sound = span_of(mask).size == fates.size;
    for (size_t line = 0; room && sound && line < fates.size; line++) {
        char fate = fates.at[line];
        if (fate) {
            sound = rest.size;
            Span event = next_line(&rest);
            if (sound && span_of(mask).at[line] && event.size >= start.size &&
                !memcmp(event.at, start.at, start.size)) {
                put(&kept, event);
                put_byte(&kept, '\n');
            } else {
                fate = 0;
            }
        }
        put_byte(&kept_fates, fate);
    }
    if (!room) PyErr_NoMemory();
    else if (!sound || rest.size) PyErr_SetString(PyExc_ValueError, "the events and their fates do not match");
    else result = Py_BuildValue("NN", to_bytes(contents(&kept)), to_bytes(contents(&kept_fates)));
    free(kept.at);
    free(kept_fates.at);
    return result;
}

PyMethodDef line_functions[] = {
    {"line_prints", line_prints, METH_VARARGS, NULL},
    {"anchors", anchors, METH_VARARGS, NULL},
    {"repeated", repeated, METH_VARARGS, NULL},
    {"count_days", count_days, METH_VARARGS, NULL},
    {"choose", choose, METH_VARARGS, NULL},
    {0},
};
