/* Turning rows of counts into chunks, and back. */
#include "rows.h"

enum { COUNTS, MEMBERS, FIRST_MEMBER };                       /* Body in rows.py */
enum { BETWEEN, AFTER_HEADER, INSIDE, EXTRA_BLANK, HEADLESS }; /* Place in rows.py */

/* Split a row into its chunk's header and its line there. For counts, that still has a tab. */
static void split_row(Span row, int body, Span *header, Span *line) {
    const char *end = row.at + row.size, *at = end;
    while (at > row.at && at[-1] != '\t') at--;
    const char *period = at - row.at > DAY_SIZE ? at - DAY_SIZE - 1 : row.at;
    const char *keys_end = period - (period > row.at);
    *header = span(row.at, body == COUNTS ? keys_end : find(row.at, keys_end, '\t'));
    const char *member = header->at + header->size;
    *line = body == COUNTS ? span(period, end) : span(member + (member < keys_end), keys_end);
}

PyObject *to_chunks(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *block, *previous;
    int body;
    if (!PyArg_ParseTuple(args, "SSi", &block, &previous, &body)) return NULL;
    Span rest = span_of(block), last_header, last_line, header, line;
    Buffer out = {0};
    if (!reserve(&out, rest.size + 2)) return PyErr_NoMemory(); /* reserve() doubles this, which is ample. */
    split_row(span_of(previous), body, &last_header, &last_line);
    bool sound = true;
    for (; rest.size; last_header = header, last_line = line) {
        split_row(next_line(&rest), body, &header, &line);
        if (!(sound = header.size && line.size > (body == COUNTS ? DAY_SIZE : 0))) break;
        if (!same(header, last_header)) {
            if (last_header.size) put_byte(&out, '\n');
            put(&out, header);
            put_byte(&out, '\n');
        } else if (body == FIRST_MEMBER || (body == MEMBERS && same(line, last_line))) {
            continue;
        }
        put(&out, line);
        if (body == COUNTS) out.at[out.size - line.size + DAY_SIZE] = ',';
        put_byte(&out, '\n');
    }
    PyObject *text = sound ? to_bytes(contents(&out)) : Py_NewRef(Py_None);
    free(out.at);
    return text;
}

PyObject *from_chunks(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *block, *open_header;
    int place, body;
    if (!PyArg_ParseTuple(args, "SSii", &block, &open_header, &place, &body)) return NULL;
    Span rest = span_of(block), header = span_of(open_header);
    Span any_period = {"\t0001-01-01\t1", DAY_SIZE + 3};
    Buffer out = {0};
    Py_ssize_t lines = 0, headless = 0;
    bool room = reserve(&out, rest.size);
    /* A long header is repeated on each row, so the block may have to be taken in parts. */
    for (; room && rest.size && out.size < 1 << 22; lines++) {
        Span before = rest, line = next_line(&rest);
        Row row;
        bool is_body = line.size && (body != COUNTS || (read_tail(line, ',', &row) && row.key.size == DAY_SIZE));
        if (!line.size && place != AFTER_HEADER) {
            place = place == INSIDE || place == HEADLESS ? BETWEEN : EXTRA_BLANK;
        } else if (place == BETWEEN || (place == EXTRA_BLANK && !is_body)) {
            header = line;
            place = AFTER_HEADER;
        } else if (!is_body) {
            rest = before;
            break;
        } else if (place == EXTRA_BLANK || place == HEADLESS) {
            headless++;
            place = HEADLESS;
        } else if ((room = reserve(&out, header.size + line.size + any_period.size + 2))) {
            put(&out, header);
            put_byte(&out, '\t');
            put(&out, line);
            if (body == COUNTS) out.at[out.size - line.size + DAY_SIZE] = '\t';
            else put(&out, any_period);
            put_byte(&out, '\n');
            place = INSIDE;
        }
    }
    PyObject *result = !room ? PyErr_NoMemory()
                             : Py_BuildValue("NNNinn", to_bytes(contents(&out)), to_bytes(rest),
                                             to_bytes(header), place, lines, headless);
    free(out.at);
    return result;
}
