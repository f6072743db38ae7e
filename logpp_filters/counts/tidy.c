/* Checking, selecting and merging tidy chunks as text. tidy.py says what tidy means,
 * and pure_chunks.py what each function does. */
#include "rows.h"

enum { MAX_TEXTS = 128 };

typedef enum { FINE, UNTIDY, NO_MEMORY, TOO_LARGE } Outcome;

typedef struct {
    Span header; /* With its newline, which sorts as the tab of a row does. */
    Span body;   /* Without the blank line. */
    uint32_t first_day, last_day;
} Chunk;

typedef struct {
    uint32_t day; /* Never 0, and in the order of the calendar. */
    uint64_t count;
} Line;

static inline uint32_t day_number(const char *at) {
    uint32_t year = (uint32_t)(two_digits(at) * 100 + two_digits(at + 2));
    return (year * 12 + (uint32_t)two_digits(at + 5)) * 31 + (uint32_t)two_digits(at + 8);
}

/* Read `DAY,COUNT` and return where the next line starts, or NULL. */
static inline const char *read_line(const char *at, const char *end, Line *line) {
    if (end - at < DAY_SIZE + 3 || at[DAY_SIZE] != ',' || !is_day(at)) return NULL;
    line->day = day_number(at);
    const char *digits = at += DAY_SIZE + 1;
    for (line->count = 0; at < end && is_digit(*at); at++)
        line->count = line->count * 10 + (uint64_t)(*at - '0');
    ptrdiff_t size = at - digits;
    if (size >= MAX_DIGITS && (size > MAX_DIGITS || memcmp(digits, "18446744073709551615", MAX_DIGITS) > 0))
        return NULL;
    return size && (*digits != '0' || size == 1) && at < end && *at == '\n' ? at + 1 : NULL;
}

/* ---- Bars: a table from a day to what its counts must beat. */

typedef struct {
    Line *slots;
    size_t mask;
} Bars;

static inline Line *slot_of(const Bars *bars, uint32_t day) {
    for (size_t i = day * 0x9e3779b97f4a7c15u >> 32;; i++) {
        Line *slot = &bars->slots[i & bars->mask];
        if (slot->day == day || !slot->day) return slot;
    }
}

static bool read_bars(PyObject *dict, Bars *bars) {
    if (!PyDict_Check(dict)) return PyErr_Format(PyExc_TypeError, "the bars are not a dict");
    for (bars->mask = 63; bars->mask < 2 * (size_t)PyDict_GET_SIZE(dict);) bars->mask += bars->mask + 1;
    if (!(bars->slots = calloc(bars->mask + 1, sizeof(Line)))) return PyErr_NoMemory();
    PyObject *day, *bar;
    for (Py_ssize_t at = 0; PyDict_Next(dict, &at, &day, &bar);) {
        if (!PyBytes_Check(day) || span_of(day).size != DAY_SIZE || !is_day(span_of(day).at)) continue;
        Line line = {day_number(span_of(day).at), PyLong_AsUnsignedLongLong(bar)};
        *slot_of(bars, line.day) = line;
    }
    return !PyErr_Occurred();
}

/* ---- Reading */

/* Replace the chunk with the next, which starts at `at`. With bars, note whether it beats one. */
static inline bool read_chunk(const char *at, const char *end, Chunk *chunk, const Bars *bars,
                              bool *above) {
    const char *body = find(at, end, '\n');
    if (body == at || body++ == end || compare(span(at, body), chunk->header) <= 0) return false;
    chunk->header = span(at, body);
    uint32_t last_day = 0;
    for (at = body; at == body || (at < end && *at != '\n');) {
        Line line;
        if (!(at = read_line(at, end, &line)) || line.day <= last_day) return false;
        if (!last_day) chunk->first_day = line.day;
        last_day = line.day;
        if (!bars) continue;
        const Line *bar = slot_of(bars, line.day);
        *above |= !bar->day || line.count > bar->count;
    }
    chunk->body = span(body, at);
    chunk->last_day = last_day;
    return at < end;
}

static inline const char *end_of(Span text) { return text.at + text.size; }
static inline const char *after(const Chunk *chunk) { return end_of(chunk->body) + 1; }
static inline bool has_tab(Span text) { return memchr(text.at, '\t', text.size); }

static PyObject *failure(Outcome outcome) {
    if (outcome == UNTIDY) Py_RETURN_NONE;
    return outcome == TOO_LARGE ? overflow() : PyErr_NoMemory();
}

static Outcome sift(Span text, Chunk *chunk, const Bars *bars, Buffer *out) {
    if (has_tab(text)) return UNTIDY;
    for (const char *at = text.at; at < end_of(text); at = after(chunk)) {
        bool above = false;
        if (!read_chunk(at, end_of(text), chunk, bars, &above)) return UNTIDY;
        if (!above) continue;
        if (!reserve(out, (size_t)(after(chunk) - at))) return NO_MEMORY;
        put(out, span(at, after(chunk)));
    }
    return FINE;
}

PyObject *sift_chunks(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *text, *previous, *dict, *result = NULL;
    if (!PyArg_ParseTuple(args, "SSO", &text, &previous, &dict)) return NULL;
    Bars bars = {0};
    Buffer out = {0};
    if (dict == Py_None || read_bars(dict, &bars)) {
        Chunk chunk = {.header = span_of(previous)};
        Outcome outcome;
        Py_BEGIN_ALLOW_THREADS
        outcome = sift(span_of(text), &chunk, bars.slots ? &bars : NULL, &out);
        Py_END_ALLOW_THREADS
        result = outcome != FINE ? failure(outcome)
                                 : Py_BuildValue("NN", to_bytes(contents(&out)), to_bytes(chunk.header));
    }
    free(bars.slots);
    free(out.at);
    return result;
}

/* ---- Merging. Most headers are in many of the inputs, so a scan of all inputs is faster than a heap. */

typedef struct {
    Chunk chunk;
    Span rest; /* It starts with that chunk. */
} Run;

/* Add up bodies whose days overlap or are out of order. This uses them up. */
static Outcome add_bodies(Span *bodies, size_t count, Buffer *out) {
    for (;;) {
        const char *day = NULL;
        for (Span *body = bodies; body < bodies + count; body++)
            if (body->size && (!day || memcmp(body->at, day, DAY_SIZE) < 0)) day = body->at;
        if (!day) return FINE;
        uint64_t total = 0;
        for (Span *body = bodies; body < bodies + count; body++) {
            if (!body->size || memcmp(body->at, day, DAY_SIZE)) continue;
            Line line = {0};
            *body = span(read_line(body->at, end_of(*body), &line), end_of(*body));
            if (__builtin_add_overflow(total, line.count, &total)) return TOO_LARGE;
        }
        size_t start = out->size;
        if (!put_row(out, (Span){day, DAY_SIZE}, total)) return NO_MEMORY;
        out->at[start + DAY_SIZE] = ',';
    }
}

static Outcome put_chunk(Run *const *runs, size_t count, Buffer *out) {
    Span bodies[MAX_TEXTS];
    bool in_order = true;
    size_t size = runs[0]->chunk.header.size + 1;
    for (size_t i = 0; i < count; i++) {
        size += (bodies[i] = runs[i]->chunk.body).size;
        in_order &= !i || runs[i - 1]->chunk.last_day < runs[i]->chunk.first_day;
    }
    if (!reserve(out, size)) return NO_MEMORY; /* A sum is no longer than its lines. */
    put(out, runs[0]->chunk.header);
    for (size_t i = 0; in_order && i < count; i++) put(out, bodies[i]);
    Outcome outcome = in_order ? FINE : add_bodies(bodies, count, out);
    if (outcome == FINE) put_byte(out, '\n');
    return outcome;
}

static Outcome merge(Run *runs, size_t count, Span *last_header, Buffer *out) {
    Run *least[MAX_TEXTS];
    size_t tied = count;
    for (size_t i = 0; i < count; i++) (least[i] = &runs[i])->chunk.header = *last_header;
    for (bool more = count; more;) {
        for (size_t i = 0; i < tied; i++)
            if (!read_chunk(least[i]->rest.at, end_of(least[i]->rest), &least[i]->chunk, NULL, NULL))
                return UNTIDY;
        least[0] = runs;
        tied = 1;
        for (Run *run = runs + 1; run < runs + count; run++) {
            int order = compare(run->chunk.header, least[0]->chunk.header);
            tied = order < 0 ? 0 : tied;
            least[tied] = run;
            tied += order <= 0;
        }
        Outcome outcome = put_chunk(least, tied, out);
        if (outcome != FINE) return outcome;
        *last_header = least[0]->chunk.header;
        for (size_t i = 0; i < tied; i++) {
            least[i]->rest = span(after(&least[i]->chunk), end_of(least[i]->rest));
            more &= least[i]->rest.size > 0;
        }
    }
    return has_tab(contents(out)) ? UNTIDY : FINE;
}

PyObject *merge_chunks(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *texts, *starts, *previous;
    if (!PyArg_ParseTuple(args, "O!O!S", &PyTuple_Type, &texts, &PyTuple_Type, &starts, &previous))
        return NULL;
    Run runs[MAX_TEXTS];
    Py_ssize_t count = PyTuple_GET_SIZE(texts);
    bool valid = count && count <= MAX_TEXTS && count == PyTuple_GET_SIZE(starts);
    for (Py_ssize_t i = 0; valid && i < count; i++) {
        PyObject *text = PyTuple_GET_ITEM(texts, i);
        size_t start = PyLong_AsSize_t(PyTuple_GET_ITEM(starts, i));
        if ((valid = PyBytes_Check(text) && start < span_of(text).size))
            runs[i].rest = span(span_of(text).at + start, end_of(span_of(text)));
    }
    if (!valid) return PyErr_Format(PyExc_ValueError, "bad texts or starts");
    Buffer out = {0};
    Span header = span_of(previous);
    Outcome outcome;
    Py_BEGIN_ALLOW_THREADS
    outcome = merge(runs, (size_t)count, &header, &out);
    Py_END_ALLOW_THREADS
    PyObject *ends = outcome == FINE ? PyList_New(count) : NULL;
    for (Py_ssize_t i = 0; ends && i < count; i++) {
        PyObject *end = PyLong_FromSsize_t(runs[i].rest.at - span_of(PyTuple_GET_ITEM(texts, i)).at);
        PyList_SET_ITEM(ends, i, end);
        if (!end) Py_CLEAR(ends);
    }
    PyObject *result = outcome != FINE ? failure(outcome)
                       : !ends         ? NULL
                               : Py_BuildValue("NNN", to_bytes(contents(&out)), ends, to_bytes(header));
    free(out.at);
    return result;
}
