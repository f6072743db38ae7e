/* A row of counts, `KEY... <tab> YYYY-MM-DD <tab> COUNT`, read and written. */
#pragma once

#include "../streams/bytes.h"

enum { DAY_SIZE = 10, MAX_DIGITS = 20 };

typedef struct {
    Span key; /* The keys and the period: all but the count. */
    uint64_t count;
} Row;

static inline int days_in_month(int century, int year, int month) {
    static const uint8_t days_in[] = {0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    return days_in[month] + (month == 2 && (year ? year : century) % 4 == 0);
}

static inline bool is_day(const char *at) {
    int century = two_digits(at), year = two_digits(at + 2);
    int month = two_digits(at + 5), day = two_digits(at + 8);
    if (at[4] != '-' || at[7] != '-' || century > 99 || year > 99 || month > 12 || !day ||
        !(century | year))
        return false;
    return day <= days_in_month(century, year, month);
}

/* Move a sound YYYY-MM-DD back to the Monday of its week. 0001-01-01 was a Monday. */
static inline void to_monday(char *at) {
    int year = two_digits(at) * 100 + two_digits(at + 2), month = two_digits(at + 5), day = two_digits(at + 8);
    static const uint8_t weekday_shift[] = {0, 6, 2, 1, 4, 6, 2, 4, 0, 3, 5, 1, 3}; /* Sakamoto's method */
    int years = year - (month < 3);
    day -= (years + years / 4 - years / 100 + years / 400 + weekday_shift[month] + day) % 7;
    if (day < 1) {
        if (!--month) month = 12, year--;
        day += days_in_month(year / 100, year % 100, month);
    }
    const int pairs[] = {year / 100, year % 100, month, day}, places[] = {0, 2, 5, 8};
    for (int i = 0; i < 4; i++) {
        at[places[i]] = (char)('0' + pairs[i] / 10);
        at[places[i] + 1] = (char)('0' + pairs[i] % 10);
    }
}

/* Read `...DAY<separator>COUNT` from the end of a line. */
static inline bool read_tail(Span line, char separator, Row *row) {
    const char *end = line.at + line.size, *at = end;
    while (at > line.at && is_digit(at[-1])) at--;
    if (at == end || end - at > MAX_DIGITS || at - line.at <= DAY_SIZE || at[-1] != separator ||
        !is_day(at - 1 - DAY_SIZE))
        return false;
    row->key = span(line.at, at - 1);
    for (row->count = 0; at < end; at++)
        if (__builtin_mul_overflow(row->count, 10, &row->count) ||
            __builtin_add_overflow(row->count, *at - '0', &row->count))
            return false;
    return true;
}

static inline bool read_row(Span line, Row *row) {
    return read_tail(line, '\t', row) &&
           (row->key.size == DAY_SIZE || row->key.at[row->key.size - DAY_SIZE - 1] == '\t');
}

static inline bool put_row(Buffer *out, Span key, uint64_t count) {
    if (!reserve(out, key.size + MAX_DIGITS + 2)) return false;
    put(out, key);
    put_byte(out, '\t');
    size_t digits = 1;
    for (uint64_t rest = count; rest > 9; rest /= 10) digits++;
    out->size += digits;
    for (char *at = out->at + out->size; digits--; count /= 10) *--at = (char)('0' + count % 10);
    put_byte(out, '\n');
    return true;
}

/* Take the next line off the front of a block. */
static inline Span next_line(Span *block) {
    Span line = span(block->at, find(block->at, block->at + block->size, '\n'));
    size_t taken = line.size + (line.size < block->size);
    *block = (Span){block->at + taken, block->size - taken};
    return line;
}

static inline PyObject *overflow(void) {
    return PyErr_Format(PyExc_OverflowError, "a count does not fit in 64 bits");
}

extern PyTypeObject MergeType;
PyObject *to_chunks(PyObject *module, PyObject *args);
PyObject *from_chunks(PyObject *module, PyObject *args);
PyObject *by_digest(PyObject *module, PyObject *args);
PyObject *merge_chunks(PyObject *module, PyObject *args);
PyObject *sift_chunks(PyObject *module, PyObject *args);
