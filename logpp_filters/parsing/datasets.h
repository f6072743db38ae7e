/* A line of a Make Data Count log, made into a request. Any doubt is left to datasets.py. */
#pragma once

#include "web.h"

static inline Span cell_text(Span cell) {
    while (cell.size && cell.at[0] == ' ') cell.at++, cell.size--;
    while (cell.size && cell.at[cell.size - 1] == ' ') cell.size--;
    return same(cell, TEXT("-")) || same(cell, TEXT("????")) ? TEXT("") : cell;
}

static bool name_dataset(Scanner *self, Line *line) {
    Cursor cursor = cursor_of(line->item = line->field[IDENTIFIER]);
    if (take(&cursor, TEXT("hdl:")) || take(&cursor, TEXT("ark:"))) return true;
    if (!take(&cursor, TEXT("doi:"))) return false;
    Span doi = span(cursor.at, cursor.end), digits;
    if (!take(&cursor, TEXT("10.")) || !take_digits(&cursor, &digits) || !take(&cursor, TEXT("/")) ||
        cursor.at == cursor.end)
        return false;
    char *name = scratch(self, doi.size);
    for (size_t i = 0; name && i < doi.size; i++) name[i] = lower(doi.at[i]);
    line->item = (Span){name, doi.size};
    return name;
}

static Outcome read_dataset(Scanner *self, Line *line) {
    Span *field = line->field;
    for (int slot = TIME; slot < self->slot_count; slot++) field[slot] = cell_text(field[slot]);
    Cursor url = cursor_of(field[TARGET]);
    Span host;
    if (!take_host(&url, &host) || !name_dataset(self, line)) return UNSURE;
    Span path = span(url.at, find(url.at, url.end, '?'));
    field[QUERY] = span(path.at + path.size, url.end);
    if (field[QUERY].size) field[QUERY].at++, field[QUERY].size--;
    field[URL] = field[QUERY].size ? span(url.at, url.end) : path;
    if (may_hold_session(path)) return UNSURE;

    line->stamp = field[TIME];
    line->web = true;
    line->encoded = false;
    field[ACCESS] = TEXT("HTTP");
    field[STATUS] = TEXT("1");
    return read_details(self, field);
}
