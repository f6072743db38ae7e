/* Grouping chunks by some digits of the MD5 of their headers. See pure_chunks.py. */
#include "md5.h"
#include "rows.h"
#ifdef __SSE2__
#include <emmintrin.h>
#endif

enum { MAX_PILES = 256 };

typedef struct {
    size_t size : 56, pile : 8;
} Card;

typedef struct {
    int shift;
    uint32_t mask;
    Buffer cards; /* One for each chunk. */
    size_t sizes[MAX_PILES];
} Deal;

/* The first of two newlines in a row, or `end`. */
static inline const char *find_blank_line(const char *at, const char *end) {
#ifdef __SSE2__
    for (; end - at > 16; at += 16) {
        __m128i newline = _mm_set1_epi8('\n');
        __m128i here = _mm_cmpeq_epi8(_mm_loadu_si128((const __m128i *)at), newline);
        __m128i next = _mm_cmpeq_epi8(_mm_loadu_si128((const __m128i *)(at + 1)), newline);
        unsigned both = _mm_movemask_epi8(_mm_and_si128(here, next));
        if (both) return at + __builtin_ctz(both);
    }
#endif
    for (; end - at > 1; at++)
        if (at[0] == '\n' && at[1] == '\n') return at;
    return end;
}

/* 1, 0 if a chunk lacks its header or its blank line, or -1 if memory ran out. */
static int choose_piles(Span text, Deal *deal) {
    for (const char *at = text.at, *end = at + text.size; at < end;) {
        if (!reserve(&deal->cards, LANES * sizeof(Card))) return -1;
        Card *cards = (Card *)(deal->cards.at + deal->cards.size);
        Span headers[LANES];
        uint32_t starts[LANES];
        size_t count = 0;
        for (; count < LANES && at < end; at += cards[count++].size) {
            const char *blank = find_blank_line(at, end);
            if (*at == '\n' || blank == end) return 0;
            headers[count] = span(at, find(at, end, '\n'));
            cards[count] = (Card){(size_t)(blank + 2 - at), 0};
        }
        md5_starts(headers, count, starts);
        for (size_t i = 0; i < count; i++) {
            cards[i].pile = starts[i] >> deal->shift & deal->mask;
            deal->sizes[cards[i].pile] += cards[i].size;
        }
        deal->cards.size += count * sizeof(Card);
    }
    return 1;
}

static PyObject *dealt(Span text, const Deal *deal) {
    char *places[MAX_PILES];
    PyObject *piles = PyDict_New();
    for (long i = 0; piles && i < MAX_PILES; i++) {
        if (!deal->sizes[i]) continue;
        PyObject *number = PyLong_FromLong(i);
        PyObject *pile = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)deal->sizes[i]);
        if (!number || !pile || PyDict_SetItem(piles, number, pile) < 0) Py_CLEAR(piles);
        else places[i] = PyBytes_AS_STRING(pile);
        Py_XDECREF(number);
        Py_XDECREF(pile);
    }
    if (!piles) return NULL;
    Py_BEGIN_ALLOW_THREADS
    for (const Card *card = (const Card *)deal->cards.at; text.size; card++) {
        memcpy(places[card->pile], text.at, card->size);
        places[card->pile] += card->size;
        text = (Span){text.at + card->size, text.size - card->size};
    }
    Py_END_ALLOW_THREADS
    return piles;
}

PyObject *by_digest(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *text;
    int start, stop, outcome;
    if (!PyArg_ParseTuple(args, "Sii", &text, &start, &stop)) return NULL;
    if (start < 0 || stop <= start || stop > 8 || stop - start > 2)
        return PyErr_Format(PyExc_ValueError, "bad digits");
    Deal deal = {.shift = 32 - 4 * stop, .mask = (1u << 4 * (stop - start)) - 1};
    Py_BEGIN_ALLOW_THREADS
    outcome = choose_piles(span_of(text), &deal);
    Py_END_ALLOW_THREADS
    PyObject *piles = outcome < 0 ? PyErr_NoMemory()
                      : outcome   ? dealt(span_of(text), &deal)
                                  : Py_NewRef(Py_None);
    free(deal.cards.at);
    return piles;
}
