/* What the twins in this folder share: the cells of an event, and answers that Python gave. */
#pragma once

#include "../counts/rows.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

enum { NO_COLUMN = 255, TIME_SIZE = 24, HOUR_SIZE = 13, MINUTE_SIZE = 16, MOST_REMEMBERED = 8 << 20 };
/* A click ends with its digests, a shorter one by which monitors are known, its origin,
 * and a byte of the traits in criteria.py. */
enum { DIGEST = 20, WATCH = 12, ORIGIN = 16, TAIL = WATCH + ORIGIN + 1 };
enum { IS_ITEM = 1, IS_RANGE = 2, IS_TOOL = 4, MAY_BE_DOWNLOAD = 8, TRAIT_BASE = 0x40 };
#define TEXT(literal) ((Span){literal, sizeof(literal) - 1})
#define ANY_PERIOD TEXT("\t0001-01-01\t1\n") /* rows.py has the same. */

/* The lines are worked on without the GIL. Only an exception and a question for Python take it. */
static inline bool fail(PyObject *kind, const char *message) {
    PyGILState_STATE before = PyGILState_Ensure();
    PyErr_SetString(kind, message);
    PyGILState_Release(before);
    return false;
}

static inline bool no_memory(void) { return fail(PyExc_MemoryError, ""); }

static inline bool add(Buffer *out, Span text) {
    if (!reserve(out, text.size)) return no_memory();
    put(out, text);
    return true;
}

static inline bool add_cell(Buffer *out, Span text) {
    if (!reserve(out, text.size + 1)) return no_memory();
    put(out, text);
    put_byte(out, '\t');
    return true;
}

/* Cut a line into exactly so many cells. That of NO_COLUMN is empty. */
static inline bool split_cells(Span line, Py_ssize_t width, Span cells[NO_COLUMN + 1]) {
    const char *at = line.at, *end = at + line.size;
    Py_ssize_t n = 0;
#ifdef __SSE2__ /* Most cells are short, so a search for each tab would cost more. */
    for (const char *next = at; end - next >= 16; next += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)next);
        for (int tabs = _mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('\t'))); tabs; tabs &= tabs - 1) {
            if (n == width) return false;
            cells[n] = span(at, next + __builtin_ctz((unsigned)tabs));
            at += cells[n++].size + 1;
        }
    }
#endif
    for (; n < width; n++) {
        if (at > end) return false;
        cells[n] = span(at, find(at, end, '\t'));
        at += cells[n].size + 1;
    }
    cells[NO_COLUMN] = TEXT("");
    return at > end;
}

/* Copy column numbers, and say whether each is one of so many columns, or NO_COLUMN. */
static inline bool read_columns(uint8_t *columns, size_t count, PyObject *given, Py_ssize_t width) {
    bool valid = width > 0 && width <= NO_COLUMN && span_of(given).size == count;
    for (size_t n = 0; valid && n < count; n++)
        valid = (columns[n] = (uint8_t)span_of(given).at[n]) < width || columns[n] == NO_COLUMN;
    return valid;
}

static inline bool is_time(Span time) {
    const char *at = time.at;
    return time.size == TIME_SIZE && is_day(at) && at[10] == 'T' && two_digits(at + 11) < 24 && at[13] == ':' &&
           two_digits(at + 14) < 60 && at[16] == ':' && two_digits(at + 17) <= 60 && at[19] == '.' &&
           two_digits(at + 20) < 100 && is_digit(at[22]) && at[23] == 'Z';
}

/* quarter_hour_of() in hours.py. `room` holds the result. */
static inline Span quarter_hour_of(Span time, char room[MINUTE_SIZE]) {
    int minute = (int)two_digits(time.at + 14) / 15 * 15;
    memcpy(room, time.at, 14);
    room[14] = (char)('0' + minute / 10), room[15] = (char)('0' + minute % 10);
    return (Span){room, MINUTE_SIZE};
}

static inline bool is_number(Span text) {
    for (size_t i = 0; i < text.size; i++)
        if (!is_digit(text.at[i])) return false;
    return text.size;
}

/* A look-up in a large table waits for memory twice. To overlap those waits, lines go in batches:
 * first each line's slot is fetched, then each line's entry, and then the lines are taken. */
enum { BATCH = 16 };

static inline void fetch_slot(const Table *table, uint32_t hash) {
    if (table->count) __builtin_prefetch(&table->slots[hash & (table->capacity - 1)]);
}

static inline void fetch_entry(const Table *table, uint32_t hash, size_t key_size) {
    uint32_t place = table->count ? table->slots[hash & (table->capacity - 1)].place : 0;
    if (!place) return;
    const Entry *entry = entry_at(table, place);
    for (size_t done = 0; done < key_size && done < 256; done += 64) __builtin_prefetch(entry->key + done);
    __builtin_prefetch(entry), __builtin_prefetch(entry->key + key_size);
}

/* The answers to one kind of question. Equal answers are stored once, which keeps them in the cache. */
typedef struct {
    Table questions; /* Each value points to an entry of the answers. */
    Table answers;
} Memo;

/* Call ask(kind, question) unless its answer is known. That is good until the memo's next. */
static inline bool recall(Memo *memo, PyObject *ask, int kind, Span question, uint64_t seed, Span *answer) {
    uint32_t hash = hash_of(question, seed);
    Entry *entry = table_find(&memo->questions, question, hash);
    if (!entry) {
        if (memo->questions.entry_bytes + memo->answers.entry_bytes > MOST_REMEMBERED)
            table_clear(&memo->questions), table_clear(&memo->answers);
        PyGILState_STATE before = PyGILState_Ensure();
        PyObject *reply = PyObject_CallFunction(ask, "iy#", kind, question.at, (Py_ssize_t)question.size);
        bool fine = reply && PyBytes_AsString(reply);
        Entry *stored = fine ? table_enter(&memo->answers, span_of(reply), hash_of(span_of(reply), seed)) : NULL;
        Py_XDECREF(reply);
        PyGILState_Release(before);
        if (!fine) return false;
        if (!stored || !(entry = table_enter(&memo->questions, question, hash))) return no_memory();
        entry->value = (uintptr_t)stored;
    }
    *answer = key_of((const Entry *)(uintptr_t)entry->value);
    return true;
}

static inline void free_memos(Memo *memos, size_t count) {
    for (size_t n = 0; n < count; n++) table_clear(&memos[n].questions), table_clear(&memos[n].answers);
}

extern PyTypeObject JudgeType, VisitsType;
