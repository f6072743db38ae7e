/* Work on each line: its print, its key, and whether it is chosen. pure.py defines it. */
#include "../../counts/rows.h"
#include "keys.h"
#ifdef __SSE2__
#include <emmintrin.h>
#endif

/* The twin of bare() in parsing/requests.py. */
static inline Span bare(Span line) {
    const char *at = line.at, *end = at + line.size;
    while (at < end && (!*at || (end - at >= 3 && !memcmp(at, "\xef\xbb\xbf", 3)))) at += *at ? 3 : 1;
    while (end > at && (end[-1] == ' ' || end[-1] == '\t' || end[-1] == '\r')) end--;
    return span(at, end);
}

static inline uint64_t mix(uint64_t state, uint64_t left, uint64_t right) {
    return fold(left ^ 0xa0761d6478bd642fu, right ^ state ^ 0xe7037ed1a0b428dbu);
}

/* Hash a line. Bytes up to `limit` may be read, so the line's tail seldom needs a padded copy. */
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

enum { DAY, ITEM, QUERY = 6, CLIENT, TIME, COLUMNS, TIME_SIZE = 24 };
enum { FAILURE = 2 }; /* Fate in outcomes.py */

enum { TABS = COLUMNS - 1, WINDOW = 1 << 10 };

/* The tabs of a text. They are found well ahead, so that no event waits for the previous event. */
typedef struct {
    const char *at, *end, *found[WINDOW + 80];
    size_t count, taken;
} Tabs;

static inline void find_tabs(Tabs *tabs) {
    size_t count = tabs->count - tabs->taken;
    memmove(tabs->found, tabs->found + tabs->taken, count * sizeof *tabs->found);
    const char *at = tabs->at;
#ifdef __SSE2__
    for (; count < WINDOW && tabs->end - at >= 64; at += 64) {
        uint64_t bits = 0;
        for (int i = 0; i < 64; i += 16) {
            __m128i bytes = _mm_loadu_si128((const __m128i *)(at + i));
            bits |= (uint64_t)_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('\t'))) << i;
        }
        for (int i = 0; i < 8; i++, bits &= bits - 1) { /* These take no branch. */
            tabs->found[count] = at + __builtin_ctzll(bits | (uint64_t)1 << 63);
            count += bits != 0;
        }
        for (; bits; bits &= bits - 1) tabs->found[count++] = at + __builtin_ctzll(bits);
    }
#endif
    for (; count < WINDOW && at < tabs->end; at++) {
        tabs->found[count] = at;
        count += *at == '\t';
    }
    tabs->at = at, tabs->count = count, tabs->taken = 0;
}

/* Note where each column of the event at `at` starts. Return the next event's start, or NULL if
 * this event is malformed. */
static inline const char *split_event(const char *at, Tabs *tabs, const char **starts) {
    if (tabs->count - tabs->taken < TABS) find_tabs(tabs);
    if (tabs->count - tabs->taken < TABS) return NULL;
    starts[DAY] = at;
    for (int column = ITEM; column < COLUMNS; column++) starts[column] = tabs->found[tabs->taken + column - 1] + 1;
    tabs->taken += TABS;
    bool sound = starts[ITEM] - starts[DAY] == DAY_SIZE + 1 && tabs->end - starts[TIME] > TIME_SIZE;
    return sound && starts[TIME][TIME_SIZE] == '\n' ? starts[TIME] + TIME_SIZE + 1 : NULL;
}

typedef struct {
    char *events, *marks, *keys; /* Where the next event, mark and key are written. */
    const char *latest;
    Py_ssize_t latest_number;
    Buffer days;         /* A DayRun for each change of day. */
} Keying;

typedef struct {
    const char *day;
    Py_ssize_t events;
} DayRun;

static inline bool is_later(const char *time, const char *other) {
    for (int at = 0; at < TIME_SIZE; at += 8) {
        uint64_t ours = __builtin_bswap64(little64(time + at)), theirs = __builtin_bswap64(little64(other + at));
        if (ours != theirs) return ours > theirs;
    }
    return false;
}

/* Return 1 when done, 0 if the events do not match their fates, or -1 if memory ran out. */
static int key_events(Span events, Span fates, const char *prints, Keying *out) {
    const char *at = events.at, *end = at + events.size, *starts[COLUMNS];
    Tabs tabs = {.at = at, .end = end};
    DayRun *run = NULL;
    uint64_t day = 0;
    for (size_t line = 0, number = 0; line < fates.size; line++) {
        if (!fates.at[line]) continue;
        if (!(at = split_event(at, &tabs, starts))) return 0;
        if (!run || memcmp(run->day, starts[DAY], DAY_SIZE)) {
            if (!reserve(&out->days, sizeof(DayRun))) return -1;
            run = (DayRun *)(out->days.at + out->days.size);
            out->days.size += sizeof(DayRun);
            *run = (DayRun){starts[DAY], 0};
            int year = two_digits(run->day) * 100 + two_digits(run->day + 2);
            day = (uint16_t)((year * 12 + two_digits(run->day + 5)) * 32 + two_digits(run->day + 8));
        }
        run->events++;
        if (!out->latest || is_later(starts[TIME], out->latest)) out->latest = starts[TIME], out->latest_number = number;
        uint32_t url = print_of(span(starts[ITEM], starts[ITEM + 1] - 1), end);
        if (*starts[QUERY] == 1) url = print_of(span(starts[QUERY] + 1, starts[CLIENT] - 1), end);
        else if (starts[CLIENT] - starts[QUERY] > 1) url ^= print_of(span(starts[QUERY], starts[CLIENT] - 1), end) >> 16;
        *out->marks++ = (char)(2 * *starts[CLIENT] + (fates.at[line] == FAILURE));
        memcpy(out->keys, prints + 4 * line, 4);
        uint32_t rest = (uint16_t)url | (uint32_t)day << 16;
#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
        rest = __builtin_bswap32(rest);
#endif
        memcpy(out->keys + 4, &rest, 4);
        out->keys += KEY_SIZE;
        size_t size = (size_t)(starts[QUERY] - starts[DAY]);
        /* The dropped columns leave spare room in the output, so copies may run past the event. */
        size_t done = 0;
        if (end - at >= 96) memcpy(out->events, starts[DAY], done = 96);
        for (; done < size; done += 16) memcpy(out->events + done, starts[DAY] + done, 16);
        out->events += size;
        out->events[-1] = '\n';
        number++;
    }
    return at == end;
}

static PyObject *days_of(const Buffer *runs) {
    PyObject *days = PyDict_New();
    for (size_t at = 0; days && at < runs->size; at += sizeof(DayRun)) {
        const DayRun *run = (const DayRun *)(runs->at + at);
        PyObject *day = PyUnicode_DecodeASCII(run->day, DAY_SIZE, NULL);
        PyObject *before = day ? PyDict_GetItem(days, day) : NULL;
        PyObject *total = day ? PyLong_FromSsize_t(run->events + (before ? PyLong_AsSsize_t(before) : 0)) : NULL;
        if (!total || PyDict_SetItem(days, day, total) < 0) Py_CLEAR(days);
        Py_XDECREF(day);
        Py_XDECREF(total);
    }
    return days;
}

static PyObject *mismatch(void) { return PyErr_Format(PyExc_ValueError, "the events and their fates do not match"); }

static PyObject *keyed(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *wide, *fates, *prints, *result = NULL;
    if (!PyArg_ParseTuple(args, "SSS", &wide, &fates, &prints)) return NULL;
    if (span_of(prints).size != 4 * span_of(fates).size) return mismatch();
    PyObject *events = PyBytes_FromStringAndSize(NULL, PyBytes_GET_SIZE(wide));
    PyObject *keys = events ? PyBytes_FromStringAndSize(NULL, KEY_SIZE * PyBytes_GET_SIZE(fates)) : NULL;
    PyObject *marks = keys ? PyBytes_FromStringAndSize(NULL, PyBytes_GET_SIZE(fates) + 1) : NULL;
    if (marks) {
        Keying out = {.events = PyBytes_AS_STRING(events), .marks = PyBytes_AS_STRING(marks), .keys = PyBytes_AS_STRING(keys)};
        int outcome;
        Py_BEGIN_ALLOW_THREADS
        outcome = key_events(span_of(wide), span_of(fates), span_of(prints).at, &out);
        Py_END_ALLOW_THREADS
        if (outcome <= 0) outcome ? PyErr_NoMemory() : mismatch();
        else if (!_PyBytes_Resize(&events, out.events - PyBytes_AS_STRING(events)) &&
                 !_PyBytes_Resize(&marks, out.marks - PyBytes_AS_STRING(marks)) &&
                 !_PyBytes_Resize(&keys, out.keys - PyBytes_AS_STRING(keys)))
            result = Py_BuildValue("OOONs#n", events, marks, keys, days_of(&out.days), out.latest ? out.latest : "",
                                   (Py_ssize_t)(out.latest ? TIME_SIZE : 0), out.latest_number);
        free(out.days.at);
    }
    Py_XDECREF(events);
    Py_XDECREF(marks);
    Py_XDECREF(keys);
    return result;
}

static PyObject *choose(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *events, *marks, *prefix, *result = NULL;
    if (!PyArg_ParseTuple(args, "SSS", &events, &marks, &prefix)) return NULL;
    Span rest = span_of(events), mask = span_of(marks), start = span_of(prefix);
    Buffer kept = {0}, chosen = {0};
    bool room = reserve(&kept, rest.size + 1) && reserve(&chosen, mask.size);
    while (room && rest.size && chosen.size < mask.size) {
        Span event = next_line(&rest);
        bool is_kept = mask.at[chosen.size] && event.size >= start.size && !memcmp(event.at, start.at, start.size);
        put_byte(&chosen, is_kept);
        if (is_kept) put(&kept, event), put_byte(&kept, '\n');
    }
    if (!room) PyErr_NoMemory();
    else if (rest.size || chosen.size < mask.size) mismatch();
    else result = Py_BuildValue("NN", to_bytes(contents(&kept)), to_bytes(contents(&chosen)));
    free(kept.at);
    free(chosen.at);
    return result;
}

static inline PyObject *transposed(PyObject *args, bool to_planes) {
    PyObject *given, *result;
    if (!PyArg_ParseTuple(args, "S", &given)) return NULL;
    size_t count = span_of(given).size / KEY_SIZE;
    if (span_of(given).size % KEY_SIZE) return PyErr_Format(PyExc_ValueError, "a part of a key");
    if (!(result = PyBytes_FromStringAndSize(NULL, PyBytes_GET_SIZE(given)))) return NULL;
    /* Through a tile of a fixed size, which the compiler shuffles with vectors. */
    enum { TILE = 64 };
    char keys[TILE * KEY_SIZE] = {0}, planes[KEY_SIZE][TILE] = {{0}}, *to = PyBytes_AS_STRING(result);
    const char *from = span_of(given).at;
    for (size_t done = 0; done < count; done += TILE) {
        size_t size = count - done < TILE ? count - done : TILE;
        if (to_planes) memcpy(keys, from + KEY_SIZE * done, KEY_SIZE * size);
        else for (int byte = 0; byte < KEY_SIZE; byte++) memcpy(planes[byte], from + byte * count + done, size);
        for (int i = 0; i < TILE; i++)
            for (int byte = 0; byte < KEY_SIZE; byte++) {
                if (to_planes) planes[byte][i] = keys[KEY_SIZE * i + byte];
                else keys[KEY_SIZE * i + byte] = planes[byte][i];
            }
        if (!to_planes) memcpy(to + KEY_SIZE * done, keys, KEY_SIZE * size);
        else for (int byte = 0; byte < KEY_SIZE; byte++) memcpy(to + byte * count + done, planes[byte], size);
    }
    return result;
}

static PyObject *to_planes(PyObject *Py_UNUSED(module), PyObject *args) { return transposed(args, true); }
static PyObject *from_planes(PyObject *Py_UNUSED(module), PyObject *args) { return transposed(args, false); }

PyMODINIT_FUNC PyInit__native(void) {
    static PyMethodDef functions[] = {
        {"line_prints", line_prints, METH_VARARGS, NULL},
        {"keyed", keyed, METH_VARARGS, NULL},
        {"choose", choose, METH_VARARGS, NULL},
        {"to_planes", to_planes, METH_VARARGS, NULL},
        {"from_planes", from_planes, METH_VARARGS, NULL},
        {0},
    };
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1,
                                     .m_methods = functions};
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddType(module, &BagType) < 0) Py_CLEAR(module);
    return module;
}
