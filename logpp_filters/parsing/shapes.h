/* The common shapes of a resolver's line, cut into spans. Any doubt returns false, and Python's
 * resolver.py then decides: these functions must accept only lines that it reads the same way. */
#pragma once

#include "../streams/bytes.h"

/* The order of SLOTS in fields.py. More details may follow. */
enum {
    DATE, DOI, CODE, FULLDOMAIN, SUBDOMAIN, DOMAIN_, PATH,
    TIME, ADDRESS, ACCESS, OP, STATUS, MS, PREFIX, REFERRER, AGENT, CLIENT,
    USER, QUERY, HOST, VERB, BYTES, REQUEST, TARGET, DECODED, FORWARDED, LINE, LOCAL_ZONE, URL, IDENTIFIER,
    MOST_SLOTS = 48
};

typedef struct {
    Span field[MOST_SLOTS];
    Span stamp, item;
    bool web, encoded;
} Line;

typedef struct {
    const char *at, *end;
} Cursor;

#define TEXT(literal) ((Span){literal, sizeof(literal) - 1})

static inline Cursor cursor_of(Span text) { return (Cursor){text.at, text.at + text.size}; }

static inline char lower(char c) { return (char)(c | ((uint8_t)(c - 'A') < 26) << 5); }

static inline bool take(Cursor *cursor, Span text) {
    if ((size_t)(cursor->end - cursor->at) < text.size || memcmp(cursor->at, text.at, text.size))
        return false;
    cursor->at += text.size;
    return true;
}

static inline bool take_digits(Cursor *cursor, Span *digits) {
    const char *start = cursor->at;
    while (cursor->at < cursor->end && is_digit(*cursor->at)) cursor->at++;
    *digits = span(start, cursor->at);
    return digits->size;
}

static inline int hex_digit(char c) {
    return is_digit(c) ? c - '0' : (uint8_t)(lower(c) - 'a') < 6 ? lower(c) - 'a' + 10 : -1;
}

/* The byte that two hex digits spell, or -1. */
static inline int take_hex(Cursor *cursor) {
    if (cursor->end - cursor->at < 2 || hex_digit(cursor->at[0]) < 0 || hex_digit(cursor->at[1]) < 0) return -1;
    cursor->at += 2;
    return hex_digit(cursor->at[-2]) << 4 | hex_digit(cursor->at[-1]);
}

/* Everything up to the next `stop`, which is passed over. */
static inline bool take_until(Cursor *cursor, char stop, Span *text) {
    const char *found = find(cursor->at, cursor->end, stop);
    if (found == cursor->end) return false;
    *text = span(cursor->at, found);
    cursor->at = found + 1;
    return true;
}

/* Everything up to a space, a quote or a control character. */
static inline Span take_word(Cursor *cursor) {
    const char *start = cursor->at, *at = start;
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    for (const uint64_t ones = 0x0101010101010101u; cursor->end - at >= 8; at += 8) {
        uint64_t word = load64(at), low = (word - ones * ('"' + 1)) & ~word & ones * 0x80;
        if (low) {
            at += __builtin_ctzll(low) / 8;
            break;
        }
    }
#endif
    while (at < cursor->end && (uint8_t)*at > ' ' && *at != '"') at++;
    cursor->at = at;
    return span(start, at);
}

static inline bool take_quoted(Cursor *cursor, Span *text) {
    return take(cursor, TEXT(" \"")) && take_until(cursor, '"', text);
}

static inline bool looks_like_admins(Span text) {
    Cursor cursor = cursor_of(text);
    Span digits;
    return take_digits(&cursor, &digits) && take(&cursor, TEXT(":"));
}

/* ADDRESS ACCESS "DATE" 1 STATUS 0ms HANDLE, and up to three quoted fields with no quote inside. */
static inline bool resolver_shape(Span text, Line *line) {
    Cursor cursor = cursor_of(text);
    line->field[ADDRESS] = take_word(&cursor);
    if (!take(&cursor, TEXT(" ")) || (uint8_t)text.at[0] >= 0x80 || text.at[0] == '#') return false;
    const char *access = cursor.at;
    if (!take(&cursor, TEXT("HTTP:HDL")) && !take(&cursor, TEXT("TCP:HDL")) &&
        !take(&cursor, TEXT("UDP:HDL")))
        return false;
    take_word(&cursor);
    line->field[ACCESS] = span(access, cursor.at);
    line->field[OP] = TEXT("1");
    if (!take_quoted(&cursor, &line->stamp) || !line->stamp.size || !take(&cursor, TEXT(" 1 ")) ||
        !take_digits(&cursor, &line->field[STATUS]) || !take(&cursor, TEXT(" ")) ||
        !take_digits(&cursor, &line->field[MS]) || !take(&cursor, TEXT("ms ")))
        return false;
    if (take(&cursor, TEXT("adm="))) {
        take_word(&cursor);
        if (!take(&cursor, TEXT(" "))) return false;
    } else {
        take(&cursor, TEXT(" "));
    }
    line->item = take_word(&cursor);
    line->web = false;
    line->encoded = is_digit(line->stamp.at[0]);

    Span quoted[3] = {TEXT(""), TEXT(""), TEXT("")};
    int count = 0;
    while (cursor.at < cursor.end)
        if (count == 3 || !take_quoted(&cursor, &quoted[count++])) return false;
    if ((count == 1 || !line->encoded) && quoted[0].size && !looks_like_admins(quoted[0])) {
        if (count > 1) return false;
        quoted[1] = quoted[0];
    }
    line->field[REFERRER] = quoted[1];
    line->field[AGENT] = quoted[2];
    return line->item.size;
}

/* Well-formed UTF-8 without control characters: what dois.clean() leaves as it is. */
static inline bool is_clean(Span text) {
    const uint8_t *at = (const uint8_t *)text.at, *end = at + text.size;
    uint8_t odd = 0;
    for (size_t i = 0; i < text.size; i++) odd |= (uint8_t)(at[i] - ' ') > '~' - ' ';
    while (odd && at < end) {
        uint32_t point = *at++;
        if (point >= ' ' && point <= '~') continue;
        int more = point >= 0xf0 ? 3 : point >= 0xe0 ? 2 : 1;
        if (point < 0xc2 || point > 0xf4 || end - at < more) return false;
        uint32_t least = more == 3 ? 0x10000 : more == 2 ? 0x800 : 0xa0;
        for (point &= 0x3fu >> more; more--; point = point << 6 | (*at++ & 0x3fu))
            if ((*at & 0xc0) != 0x80) return false;
        if (point < least || point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff)) return false;
    }
    return true;
}
