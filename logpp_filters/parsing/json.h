/* The known keys of a line of JSON. This accepts only a subset of what json_lines.py accepts, and
 * asks json_lines.py which key has which role. */
#pragma once

#include "web.h"

enum { MOST_KEYS = 255, MOST_PATH = 128, MOST_DEPTH = 8 };

typedef struct {
    Cursor cursor;
    const Scanner *scanner;
    Span values[MOST_KEYS];
    bool seen[MOST_KEYS];
    char path[MOST_PATH], question[MAX_QUESTION];
    size_t asked;
} Json;

static inline bool take_mark(Cursor *cursor, char mark) {
    while (cursor->at < cursor->end && *cursor->at == ' ') cursor->at++;
    return take(cursor, (Span){&mark, 1});
}

/* The rest of a string, with its escapes checked and left in. */
static inline bool take_string(Cursor *cursor, Span *text) {
    for (const char *start = cursor->at, *quote = start - 1;;) {
        if (quote < cursor->at && (quote = find(cursor->at, cursor->end, '"')) == cursor->end) return false;
        const char *slash = find(cursor->at, quote, '\\');
        cursor->at = slash + 1;
        if (slash == quote) return *text = span(start, quote), true;
        if (take(cursor, TEXT("u"))) {
            if (take_hex(cursor) < 0 || take_hex(cursor) < 0) return false;
        } else if (!holds(TEXT("\"\\/bfnrt"), *cursor->at++)) {
            return false;
        }
    }
}

static inline bool take_number(Cursor *cursor, Span *text) {
    const char *start = cursor->at;
    Span digits;
    take(cursor, TEXT("-"));
    if (!take_digits(cursor, &digits) || (digits.size > 1 && digits.at[0] == '0')) return false;
    if (take(cursor, TEXT(".")) && !take_digits(cursor, &digits)) return false;
    if (take(cursor, TEXT("e")) || take(cursor, TEXT("E"))) {
        if (!take(cursor, TEXT("-"))) take(cursor, TEXT("+"));
        if (!take_digits(cursor, &digits)) return false;
    }
    *text = span(start, cursor->at);
    return true;
}

/* Read a string, number or constant. Its key is the first `path` bytes of json->path, if any. */
static bool take_scalar(Json *json, size_t path) {
    Cursor *cursor = &json->cursor;
    Span text;
    if (take_mark(cursor, '"')) {
        if (!take_string(cursor, &text)) return false;
    } else if (take(cursor, TEXT("true")) || take(cursor, TEXT("false")) || take(cursor, TEXT("null"))) {
        return true;
    } else if (!take_number(cursor, &text)) {
        return false;
    }
    Span key = {json->path, path};
    Entry *known = path ? table_find(&json->scanner->keys, key, hash_of(key, json->scanner->seed)) : NULL;
    if (!known) return true;
    if (json->seen[known->value]) return false;
    json->seen[known->value] = true;
    json->values[known->value] = text;
    json->question[json->asked++] = (char)known->value;
    return true;
}

static bool take_array(Json *json, size_t path) {
    if (take_mark(&json->cursor, ']')) return true;
    do {
        if (!take_scalar(json, path)) return false;
        path = 0;
    } while (take_mark(&json->cursor, ','));
    return take_mark(&json->cursor, ']');
}

static bool take_object(Json *json, size_t path, int depth) {
    Cursor *cursor = &json->cursor;
    if (take_mark(cursor, '}')) return true;
    do {
        Span name;
        if (!take_mark(cursor, '"') || !take_until(cursor, '"', &name) || !take_mark(cursor, ':')) return false;
        size_t size = path + name.size;
        if (size >= MOST_PATH) return false;
        for (size_t i = 0; i < name.size; i++)
            if ((json->path[path + i] = lower(name.at[i])) == '\\') return false;
        json->path[size] = '.';
        if (take_mark(cursor, '{') ? depth == MOST_DEPTH || !take_object(json, size + 1, depth + 1)
            : take_mark(cursor, '[') ? !take_array(json, size)
                                     : !take_scalar(json, size))
            return false;
    } while (take_mark(cursor, ','));
    return take_mark(cursor, '}');
}

/* Put each role's text in its slot, and say whether the JSON is a wrapper around another line. */
static Outcome read_json(Scanner *self, Span text, Span *field, bool *is_wrapper) {
    Json json;
    json.cursor = cursor_of(text), json.scanner = self, json.asked = 0;
    memset(json.seen, 0, sizeof json.seen);
    if (!take_mark(&json.cursor, '{') || !take_object(&json, 0, 1) || json.cursor.at < json.cursor.end)
        return UNSURE;
    json.question[json.asked++] = '\xff';
    for (int key = 0; key < self->telling_keys; key++) {
        Span value = json.seen[key] ? json.values[key] : TEXT("");
        if (json.asked + value.size >= MAX_QUESTION || holds(value, '\\')) return UNSURE;
        memcpy(json.question + json.asked, value.at, value.size);
        json.asked += value.size;
        json.question[json.asked++] = '\n';
    }
    Span answer;
    Outcome outcome = recall(self, "", (Span){json.question, json.asked}, &answer);
    if (outcome != DONE) return outcome;
    if (!answer.size) return REJECTED;
    /* A constant in the answer must outlast the next question. */
    char *sources = scratch(self, --answer.size);
    if (!sources) return UNSURE;
    memcpy(sources, answer.at + 1, answer.size);
    *is_wrapper = answer.size && sources[0] == LINE;
    return fill_slots(self, (Span){sources, answer.size}, answer.at[0], json.values, field) ? DONE : UNSURE;
}
