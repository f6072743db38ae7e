/* A referrer's code, host and domain, from Python's cached answer for a host of the same kind. */
#pragma once

#include "asking.h"
#ifdef __SSE2__
#include <emmintrin.h>
#endif

static void split_columns(Span answer, Span *field) {
    const char *at = answer.at, *end = at + answer.size;
    for (int column = CODE; column <= PATH; column++) {
        const char *tab = find(at, end, '\t');
        field[column] = span(at, tab);
        at = tab + (tab < end);
    }
}

static Entry *enter_name(Scanner *self, Span name) {
    uint32_t hash = hash_of(name, self->seed);
    self->name_marks[hash >> 22] |= (uint64_t)1 << (hash >> 16 & 63);
    return table_enter(&self->names, name, hash);
}

static inline Entry *find_name(const Scanner *self, Span name) {
    uint32_t hash = hash_of(name, self->seed);
    return self->name_marks[hash >> 22] >> (hash >> 16 & 63) & 1 ? table_find(&self->names, name, hash) : NULL;
}

/* Enter each listed name with all of its parents, and the root. */
static Outcome learn_names(Scanner *self) {
    Span list;
    if (ask(self, "listed_names", TEXT(""), &list) == FAILED) return FAILED;
    for (const char *at = list.at, *end = at + list.size; at < end; at++) {
        const char *line_end = find(at, end, '\n');
        for (; at < line_end; at = find(at, line_end, '.'), at += at < line_end)
            if (!enter_name(self, span(at, line_end))) return out_of_memory(self);
        if (at == end) break;
    }
    self->answers.size -= list.size;
    return enter_name(self, TEXT("")) ? DONE : out_of_memory(self);
}

typedef struct {
    size_t size, labels;
    uint8_t starts[MAX_HOST + 2];
} Host;

/* Copy a host in lower case, up to the first byte that no label has. False if it is not ordinary. */
static inline bool take_labels(Cursor *cursor, char *to, Host *host) {
    size_t size = 0, labels = 1;
    for (; cursor->at < cursor->end; cursor->at++) {
        char c = lower(*cursor->at);
        if ((uint8_t)(c - 'a') >= 26 && !is_digit(c)) {
            if (c == '.' && host->starts[labels - 1] != size) host->starts[labels++] = (uint8_t)(size + 1);
            else if (c == '-' && size >= 3 && !memcmp(to + size - 3, "xn-", 3)) return false;
            else if (c != '-' && c != '_') break;
        }
        if (size == MAX_HOST) return false;
        to[size++] = c;
    }
    host->size = size, host->labels = labels;
    return true;
}

/* take_labels() with no branch for each byte. For an unusual host, it returns false and takes nothing. */
static inline bool take_labels_at_once(Cursor *cursor, const char *limit, char *to, Host *host) {
#ifdef __SSE2__
    enum { WIDTH = 48 };
    if (limit - cursor->at < WIDTH) return false;
    uint64_t plain = 0, dots = 0, dashes = 0;
    for (int i = 0; i < WIDTH; i += sizeof(Lanes)) {
        Lanes bytes = *(const Lanes *)(cursor->at + i);
        *(Lanes *)(to + i) = bytes |= (Lanes)(bytes - 'A' < 26) & ' ';
        plain |= (uint64_t)_mm_movemask_epi8((__m128i)((bytes - 'a' < 26) | (bytes - '0' < 10))) << i;
        dots |= (uint64_t)_mm_movemask_epi8((__m128i)(bytes == '.')) << i;
        dashes |= (uint64_t)_mm_movemask_epi8((__m128i)(bytes == '-')) << i;
    }
    size_t size = (size_t)__builtin_ctzll(~(plain | dots | dashes));
    uint64_t inside = ((uint64_t)1 << size) - 1;
    bool is_odd = (dots & (dots << 1 | 1) & inside) || (dashes & dashes << 1 & inside);
    if (size == WIDTH || size > (size_t)(cursor->end - cursor->at) || is_odd || to[size] == '_') return false;
    cursor->at += host->size = size;
    for (host->labels = 1, dots &= inside; dots; dots &= dots - 1)
        host->starts[host->labels++] = (uint8_t)(__builtin_ctzll(dots) + 1);
    return true;
#else
    return (void)cursor, (void)limit, (void)to, (void)host, false;
#endif
}

/* An ordinary host has ASCII labels and no punycode, and its last label starts with a letter.
 * Two hosts are of one kind if they end in the same longest name from the suffix list, and have as
 * many labels before that name (none, one, or more). So a.b.co.uk and x.y.z.co.uk are of one kind,
 * and Python is asked about a few thousand hosts however many there are. */
static Outcome read_ordinary_host(Scanner *self, Line *line, Cursor cursor, bool secure) {
    char *host = self->host;
    Host found;
    found.starts[0] = 0;
    const char *limit = readable_end(self, line->field[REFERRER]);
    if (!take_labels_at_once(&cursor, limit, host, &found) && !take_labels(&cursor, host, &found)) return UNSURE;
    const uint8_t *starts = found.starts;
    size_t size = found.size, labels = found.labels;
    Span port;
    if (take(&cursor, TEXT(":"))) take_digits(&cursor, &port);
    if (starts[labels - 1] == size || (uint8_t)(host[starts[labels - 1]] - 'a') >= 26 ||
        (cursor.at < cursor.end && *cursor.at != '/' && *cursor.at != '?' && *cursor.at != '#'))
        return UNSURE;

    if (!self->names.count && learn_names(self) == FAILED) return FAILED;
    Entry *listed = NULL;
    size_t before = labels;
    for (; before; before--) {
        Entry *longer = find_name(self, span(host + starts[before - 1], host + size));
        if (!longer) break;
        listed = longer;
    }
    if (!listed && !(listed = enter_name(self, TEXT("")))) return out_of_memory(self);
    Split *split = (Split *)&listed->value + (before < 2 ? before : 2);
    char *code = &self->codes[secure];
    if (!*split || !*code) {
        Span answer;
        if (ask(self, "origin_columns", span(line->field[REFERRER].at, cursor.at), &answer) == FAILED)
            return FAILED;
        self->answers.size -= answer.size;
        split_columns(answer, line->field);
        Span domain = line->field[DOMAIN_];
        if (!same(line->field[FULLDOMAIN], (Span){host, size})) return UNSURE;
        *code = answer.at[0];
        *split = 1;
        for (size_t i = 0; i < domain.size; i++) *split += domain.at[i] == '.';
    }
    if (*split > labels) return UNSURE;
    size_t domain = starts[labels - *split];
    line->field[CODE] = (Span){code, 1};
    line->field[FULLDOMAIN] = (Span){host, size};
    line->field[SUBDOMAIN] = (Span){host, domain ? domain - 1 : 0};
    line->field[DOMAIN_] = span(host + domain, host + size);
    if (!is_wanted(self, PATH)) return DONE;
    line->field[PATH] = span(cursor.at, find(cursor.at, find(cursor.at, cursor.end, '?'), '#'));
    return cursor.end[-1] != ' ' && is_clean(line->field[REFERRER]) ? DONE : UNSURE;
}

static Outcome read_referrer(Scanner *self, Line *line) {
    Span referrer = line->field[REFERRER], answer;
    if (!referrer.size) {
        if (!self->no_origin.size) {
            if (recall(self, "origin_columns", referrer, &answer) == FAILED) return FAILED;
            if (!assign(&self->no_origin, answer)) return out_of_memory(self);
            split_columns(contents(&self->no_origin), self->no_origin_fields);
        }
        memcpy(line->field + CODE, self->no_origin_fields + CODE, (PATH + 1 - CODE) * sizeof(Span));
        return DONE;
    }
    Cursor cursor = {referrer.at, referrer.at + referrer.size};
    bool secure = take(&cursor, TEXT("https://"));
    if (secure || take(&cursor, TEXT("http://"))) {
        Outcome outcome = read_ordinary_host(self, line, cursor, secure);
        if (outcome != UNSURE) return outcome;
        const char *slash = find(cursor.at, cursor.end, '/');
        if (slash < cursor.end && !is_wanted(self, PATH)) referrer = span(referrer.at, slash + 1);
    }
    Outcome outcome = recall(self, "origin_columns", referrer, &answer);
    if (outcome == DONE) split_columns(answer, line->field);
    return outcome;
}
