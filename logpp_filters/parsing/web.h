/* The roles that a layout found, made into a request. This repeats the rules of web.py and
 * escapes.py for the common cases, and leaves any doubtful line to them. Change both together. */
#pragma once

#include "asking.h"

typedef enum {
    NO_ESCAPES, SERVER_ESCAPES, JSON_ESCAPES, PERCENT_ESCAPES, PLUS_ESCAPES, HASH_ESCAPES, QUOTE_ESCAPES
} Escapes;

/* Room for text derived from the line. The memory does not move while the line is read. */
static inline char *scratch(Scanner *self, size_t size) {
    if (self->scratch.capacity - self->scratch.size < size) return NULL;
    self->scratch.size += size;
    return self->scratch.at + self->scratch.size - size;
}

static bool append(Scanner *self, Span *text, Span more) {
    if (!text->size) *text = more;
    else if (more.size) {
        char *joined = scratch(self, text->size + more.size);
        if (!joined) return false;
        memcpy(joined, text->at, text->size);
        memcpy(joined + text->size, more.at, more.size);
        *text = (Span){joined, text->size + more.size};
    }
    return true;
}

static inline bool holds(Span text, char byte) { return text.size && memchr(text.at, byte, text.size); }

static inline bool is_number(Span text) {
    Cursor cursor = cursor_of(text);
    return take_digits(&cursor, &text) && cursor.at == cursor.end;
}

/* The byte that an escape stands for, with the cursor after its backslash. Negative if in doubt. */
static inline int after_backslash(Cursor *cursor, Escapes escapes) {
    int byte;
    if (take(cursor, TEXT("\"")) || take(cursor, TEXT("\\"))) return cursor->at[-1];
    if (take(cursor, TEXT("x"))) return take_hex(cursor);
    if (escapes != JSON_ESCAPES) return -1;
    if (take(cursor, TEXT("u00"))) return (byte = take_hex(cursor)) < 0x80 ? byte : -1;
    if (take(cursor, TEXT("n"))) return '\n';
    if (take(cursor, TEXT("r"))) return '\r';
    if (take(cursor, TEXT("t"))) return '\t';
    return take(cursor, TEXT("/")) ? '/' : -1;
}

static bool unescape(Scanner *self, Span *text, Escapes escapes, int slot) {
    static const char marks[] = {[SERVER_ESCAPES] = '\\', '\\', '%', '+', '#'};
    if (escapes == QUOTE_ESCAPES) return false;
    if (escapes == NO_ESCAPES || (escapes == PLUS_ESCAPES && slot != AGENT) || !holds(*text, marks[escapes]))
        return true;
    char *start = scratch(self, text->size), *to = start;
    if (!start) return false;
    for (Cursor cursor = cursor_of(*text); cursor.at < cursor.end;) {
        int byte = (uint8_t)*cursor.at++;
        if (byte == marks[escapes])
            byte = byte == '+' ? ' ' : byte == '\\' ? after_backslash(&cursor, escapes) : take_hex(&cursor);
        if (byte < 0) return false;
        *to++ = (char)byte;
    }
    *text = span(start, to);
    return true;
}

/* Join and unescape each role's sources, which tuning.py has packed. A source's number names a group
 * of the last match, or for a line of JSON one of the `values`. */
static inline bool fill_slots(Scanner *self, Span sources, Escapes escapes, const Span *values, Span *field) {
    const uint8_t *at = (const uint8_t *)sources.at, *end = at + sources.size;
    while (at < end) {
        int slot = at[0], number = at[1];
        Span part = !number ? (Span){(const char *)at + 3, at[2]}
                    : values ? values[number - 1]
                             : group(&self->matcher, number);
        at += number ? 2 : 3 + at[2];
        if (number && values && !unescape(self, &part, JSON_ESCAPES, slot)) return false;
        if (!append(self, &field[slot], part)) return false;
        if (at < end && *at == slot) continue;
        if (!unescape(self, &field[slot], escapes, slot)) return false;
        bool may_be_twice = slot == AGENT && escapes == PERCENT_ESCAPES && !holds(field[slot], ' ');
        if (may_be_twice && !unescape(self, &field[slot], escapes, slot)) return false;
    }
    return true;
}

static Span without_port(Span text) {
    const char *end = text.at + text.size, *port = end;
    if (text.size && text.at[0] == '[') return span(text.at + 1, find(text.at, end, ']'));
    while (port > text.at && is_digit(port[-1])) port--;
    if (port == end || port - text.at < 2 || port[-1] != ':') return text;
    Span start = span(text.at, port - 1);
    return !holds(start, ':') || holds(start, '.') || end - port > 4 ? start : text;
}

static bool read_address(Span *text) {
    Span first = span(text->at, find(text->at, text->at + text->size, ','));
    bool is_list = first.size < text->size;
    if (holds(first, ' ') || (is_list && (first.size < 2 || lower(first.at[0]) == 'u'))) return false;
    *text = without_port(first);
    return true;
}

static bool is_ip(Span text) {
    for (size_t i = 0; i < text.size; i++)
        if (hex_digit(text.at[i]) < 0 && text.at[i] != '.' && text.at[i] != ':') return false;
    return holds(text, '.') || holds(text, ':');
}

/* _before_own_proxies() in web.py. */
static Outcome pass_own_proxies(Scanner *self, Span *field) {
    Span private, last = field[ADDRESS], nearest = {0};
    const char *start = field[FORWARDED].at, *end = start + field[FORWARDED].size;
    Outcome outcome = recall(self, "private_networks", TEXT(""), &private);
    bool is_private = true; /* A line with no peer is taken for a proxy's. */
    if (outcome == DONE && last.size) outcome = is_in_networks(private, last, &is_private);
    while (outcome == DONE && is_private && end > start) {
        const char *at = end;
        while (at > start && at[-1] != ',') at--;
        const char *comma = at - (at > start);
        while (at < end && *at == ' ') at++;
        last = without_port(span(at, end)), end = comma;
        if (!nearest.size) nearest = last;
        outcome = is_in_networks(private, last, &is_private);
    }
    if (nearest.size) field[ADDRESS] = is_private ? nearest : last;
    return outcome;
}

static Outcome read_details(Scanner *self, Span *field) {
    if (!read_address(&field[ADDRESS])) return UNSURE;
    if (self->trust_forwarded) {
        if (!read_address(&field[FORWARDED])) return UNSURE;
        if (is_ip(field[FORWARDED])) field[ADDRESS] = field[FORWARDED];
    } else if (field[FORWARDED].size) {
        Outcome outcome = pass_own_proxies(self, field);
        if (outcome != DONE) return outcome;
    }
    if (!is_number(field[BYTES])) field[BYTES].size = 0;
    if (!is_wanted(self, HOST)) return DONE;
    char *host = scratch(self, field[HOST].size);
    for (size_t i = 0; host && i < field[HOST].size; i++) host[i] = lower(field[HOST].at[i]);
    if (host) field[HOST] = without_port((Span){host, field[HOST].size});
    return host ? DONE : UNSURE;
}

static inline bool is_read(Span verb) { return same(verb, TEXT("GET")) || same(verb, TEXT("HEAD")); }

static inline bool is_method(Span verb) {
    for (size_t i = 0; i < verb.size; i++)
        if (verb.at[i] < 'A' || verb.at[i] > 'Z') return false;
    return verb.size;
}

/* Split VERB TARGET HTTP/1.1. Unless the verb is GET or HEAD, the rest must only not start with one. */
static bool split_request(Span *field) {
    Cursor cursor = cursor_of(field[REQUEST]);
    if (!take_until(&cursor, ' ', &field[VERB]) || holds(field[VERB], '/')) return false;
    if (!is_read(field[VERB])) return !take(&cursor, TEXT("GET ")) && !take(&cursor, TEXT("HEAD "));
    Span digits;
    if (!take_until(&cursor, ' ', &field[TARGET]) || !field[TARGET].size || !take(&cursor, TEXT("HTTP/")) ||
        !take_digits(&cursor, &digits))
        return false;
    if (take(&cursor, TEXT("."))) take_digits(&cursor, &digits);
    return cursor.at == cursor.end;
}

/* Pass over the start of an absolute URL, and say whether a path follows. */
static inline bool take_host(Cursor *url, Span *host) {
    *host = TEXT("");
    if (take(url, TEXT("https://")) || take(url, TEXT("http://"))) {
        *host = span(url->at, find(url->at, url->end, '/'));
        if (holds(*host, '?') || holds(*host, ' ')) return false;
        url->at += host->size;
    }
    return url->at < url->end && *url->at == '/';
}

static bool join_url(Scanner *self, Line *line) {
    Span *url = &line->field[URL], query = line->field[QUERY];
    *url = line->item;
    if (!line->encoded && (holds(*url, '?') || holds(*url, '%'))) return false;
    return !query.size || (append(self, url, TEXT("?")) && append(self, url, query));
}

static Outcome read_web(Scanner *self, Line *line) {
    Span *field = line->field;
    for (int slot = REFERRER; slot < self->slot_count; slot++)
        if (field[slot].size == 1 && field[slot].at[0] == '-') field[slot].size = 0;
    if (field[REQUEST].size && !split_request(field)) return UNSURE;
    if (!is_read(field[VERB])) {
        bool is_empty = !(field[VERB].size || field[REQUEST].size || field[TARGET].size || field[DECODED].size);
        return is_empty || is_method(field[VERB]) ? SKIPPED : UNSURE;
    }
    if (field[STATUS].size != 3 || !is_number(field[STATUS])) return UNSURE;

    line->encoded = field[TARGET].size;
    Cursor path = cursor_of(field[line->encoded ? TARGET : DECODED]);
    Span host;
    if (!take_host(&path, &host)) return UNSURE;
    if (!field[HOST].size) field[HOST] = host;
    line->item = span(path.at, line->encoded ? find(path.at, path.end, '?') : path.end);
    path.at += line->item.size;
    if (path.end - path.at < 2) path = cursor_of(field[QUERY]);
    take(&path, TEXT("?"));
    field[QUERY] = span(path.at, path.end);
    if (is_wanted(self, URL) && !join_url(self, line)) return UNSURE;

    line->stamp = field[TIME];
    line->web = true;
    field[ACCESS] = TEXT("HTTP");
    field[OP] = field[VERB];
    return read_details(self, field);
}

/* Whether web.py's pattern for a session might match in a path. */
static inline bool may_hold_session(Span path) {
    if (holds(path, ';') && holds(path, '=')) return true;
    const char *at = path.at, *end = at + path.size;
    for (; (at = find(at, end, '(')) < end - 2; at++)
        if (at[2] == '(') return true;
    return false;
}
