/* Events to clicks. clicks.py defines it.
 *
 * It knows no robot and no success. It asks Python about each new agent, address, verb, URL and status. */
#include "cells.h"

#include <arpa/inet.h>

/* _ROLES in clicks.py. A role's column is NO_COLUMN if the events lack it. */
enum { TIME, DOI, STATUS, ADDRESS, AGENT, URL, VERB, OP, USER, USER_COOKIE, SESSION_COOKIE, ROLES };
/* The questions that _answerer() in clicks.py answers. */
enum { OF_ITEM, OF_AGENT, OF_DOI_STATUS, OF_PATH_STATUS, OF_VERB, OF_URL, OF_ADDRESS, OF_ROBOT, OF_ORIGIN,
       OF_HOUR, IS_SIGNATURE, QUESTIONS };
enum { MONTH_SIZE = 7, LONGEST_EXTENSION = 5, SHORT_DIGEST = 16 };

typedef struct {
    PyObject_HEAD
    PyObject *ask, *shown, *nobody;
    uint8_t columns[ROLES];
    Py_ssize_t width;
    int flag, has_sessions, has_addresses, has_skips, has_items, has_zone, counts_ranges;
    uint64_t mask, seed;
    Memo memos[QUESTIONS];
    Span batch[BATCH][NO_COLUMN + 1]; /* The cells of some lines. */
    Buffer user, session, url, joined, rows;
} Clicker;

static inline bool asked(Clicker *self, int kind, Span question, Span *answer) {
    return recall(&self->memos[kind], self->ask, kind, question, self->seed, answer);
}

/* Take the byte of traits off an answer that has at least so many more. */
static inline bool asked_traits(Clicker *self, int kind, Span question, size_t least, int *traits, Span *answer) {
    if (!asked(self, kind, question, answer)) return false;
    if (answer->size <= least) return fail(PyExc_ValueError, "an answer is too short");
    *traits |= answer->at[0];
    *answer = (Span){answer->at + 1, answer->size - 1};
    return true;
}

static inline bool add_hex(Buffer *out, const uint8_t *bytes, size_t digits) {
    if (!reserve(out, digits)) return no_memory();
    char *restrict to = out->at + out->size;
    for (size_t i = 0; i < digits / 2; i++)
        to[2 * i] = "0123456789abcdef"[bytes[i] >> 4], to[2 * i + 1] = "0123456789abcdef"[bytes[i] & 15];
    out->size += digits;
    return true;
}

/* digest() in digests.py, of some texts between tabs. */
static inline bool add_digest(Clicker *self, size_t digits, const Span *parts, size_t count) {
    static const uint64_t seeds[] = {0xa0761d6478bd642fu, 0xe7037ed1a0b428dbu};
    uint8_t bytes[16];
    self->joined.size = 0;
    for (size_t i = 0; i < count; i++)
        if (!add_cell(&self->joined, parts[i])) return false;
    self->joined.size--;
    for (size_t half = 0; 16 * half < digits; half++) {
        uint64_t hash = long_hash_of(contents(&self->joined), seeds[half]);
        for (int n = 0; n < 8; n++) bytes[8 * half + n] = (uint8_t)(hash >> (56 - 8 * n));
    }
    return add_hex(&self->rows, bytes, digits);
}

/* Read four numbers up to 255 between dots, with no zeros before them. */
static inline bool read_ipv4(Span text, uint8_t *bytes) {
    const char *at = text.at, *end = at + text.size;
    for (int n = 0; n < 4; n++, at++) {
        const char *start = at;
        int number = 0;
        while (at < end && at < start + 3 && is_digit(*at)) number = 10 * number + *at++ - '0';
        if (at == start || number > 255 || (*start == '0' && at > start + 1)) return false;
        if (n < 3 ? at == end || *at != '.' : at != end) return false;
        bytes[n] = (uint8_t)number;
    }
    return true;
}

static bool read_ipv6(Span text, uint8_t *bytes) {
    char copy[INET6_ADDRSTRLEN] = {0};
    if (text.size >= sizeof copy || memchr(text.at, 0, text.size)) return false;
    return inet_pton(AF_INET6, memcpy(copy, text.at, text.size), bytes) == 1;
}

/* origin_of() in origins.py, which is asked about anything but a plain address. */
static bool add_origin(Clicker *self, Span address) {
    static const uint8_t IPV4_WITHIN_IPV6[12] = {[10] = 0xff, 0xff}, NAT64[12] = {0, 0x64, 0xff, 0x9b};
    uint8_t bytes[16] = {[10] = 0xff, 0xff};
    Span answer;
    if (!read_ipv4(address, bytes + 12) && !read_ipv6(address, bytes)) {
        if (!asked(self, OF_ORIGIN, address, &answer)) return false;
        memcpy(bytes, answer.at, answer.size < ORIGIN / 2 ? answer.size : ORIGIN / 2);
    } else if (!memcmp(bytes, IPV4_WITHIN_IPV6, sizeof IPV4_WITHIN_IPV6) || !memcmp(bytes, NAT64, sizeof NAT64)) {
        memset(bytes, 0, 8), memcpy(bytes + 3, bytes + 12, 3), bytes[7] = bytes[15];
    }
    for (int n = 0; n < ORIGIN / 2; n++) bytes[n] ^= (uint8_t)(self->mask >> (56 - 8 * n));
    return add_hex(&self->rows, bytes, ORIGIN);
}

/* _are_items() in clicks.py. */
static bool find_item(Clicker *self, const Span *cell, bool is_path, int *traits) {
    Span question = TEXT(""), doi = cell[DOI], answer;
    if (!is_path) return *traits |= IS_ITEM;
    if (self->has_items) question = span(cell[URL].at, find(cell[URL].at, cell[URL].at + cell[URL].size, '?'));
    else
        for (size_t size = 0; size < doi.size && size <= LONGEST_EXTENSION; size++)
            if (doi.at[doi.size - size - 1] == '.') {
                question = (Span){doi.at + doi.size - size, size};
                break;
            }
    return asked_traits(self, OF_ITEM, question, 0, traits, &answer);
}

static bool is_nobody(const Clicker *self, Span name, bool in_any_case) {
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(self->nobody); i++) {
        Span word = span_of(PyTuple_GET_ITEM(self->nobody, i));
        size_t n = 0;
        while (n < name.size && n < word.size &&
               (name.at[n] | (in_any_case && (uint8_t)(name.at[n] - 'A') < 26) << 5) == word.at[n])
            n++;
        if (n == name.size && n == word.size) return true;
    }
    return false;
}

/* users_of() and sessions_of() in users.py. */
static bool find_user(Clicker *self, const Span *cell, Span hour, int last_role) {
    int role = USER;
    while (role <= last_role && is_nobody(self, cell[role], role == USER)) role++;
    self->user.size = self->session.size = 0;
    bool fine = role <= last_role
                    ? add(&self->user, (Span){&"\nl\nc\ns"[2 * (role - USER)], 2}) && add(&self->user, cell[role])
                    : add_cell(&self->user, cell[ADDRESS]) && add(&self->user, cell[AGENT]);
    Span period = {hour.at, role == SESSION_COOKIE && role <= last_role ? DAY_SIZE : HOUR_SIZE};
    return fine && (!self->has_sessions || (add(&self->session, period) && add(&self->session, contents(&self->user))));
}

/* unsigned() in criteria.py. */
static bool drop_signature(Clicker *self, Span *url) {
    const char *end = url->at + url->size, *at = find(url->at, end, '?');
    if (at == end) return true;
    self->url.size = 0;
    bool fine = add(&self->url, span(url->at, at));
    for (const char *next; fine && at < end; at = next) {
        const char *equals = find(at + 1, next = find(at + 1, end, '&'), '=');
        Span yes = TEXT("");
        fine = (equals == next || asked(self, IS_SIGNATURE, span(at + 1, equals), &yes)) &&
               (yes.size || (add(&self->url, TEXT("?")) && add(&self->url, span(at + 1, next))));
    }
    *url = contents(&self->url);
    return fine;
}

static bool add_click(Clicker *self, const Span *columns, const Span *cell, Span method, Span reason, int traits) {
    Span hour = {cell[TIME].at, HOUR_SIZE};
    if (self->has_zone) {
        char room[MINUTE_SIZE];
        if (!asked(self, OF_HOUR, quarter_hour_of(cell[TIME], room), &hour)) return false;
        if (hour.size != HOUR_SIZE) return fail(PyExc_ValueError, "an answer is no hour");
    }
    bool fine = find_user(self, cell, hour, SESSION_COOKIE) && add_cell(&self->rows, cell[TIME]), has_url = self->columns[URL] != NO_COLUMN;
    const uint8_t *shown = (const uint8_t *)span_of(self->shown).at, *end = shown + span_of(self->shown).size;
    for (; fine && shown < end; shown++) { /* Neighbouring columns are copied together. */
        const char *start = columns[*shown].at;
        while (shown + 1 < end && shown[1] == *shown + 1) shown++;
        fine = add_cell(&self->rows, span(start, columns[*shown].at + columns[*shown].size));
    }
    Span session = contents(&self->session), click[] = {contents(&self->user), cell[DOI], cell[has_url ? URL : DOI]};
    if (has_url && self->counts_ranges) fine = fine && drop_signature(self, &click[2]);
    fine = fine && add_cell(&self->rows, method);
    if (has_url)
        fine = fine && add_digest(self, SHORT_DIGEST, &session, 1) && add(&self->rows, TEXT("\t"));
    if (self->has_zone) fine = fine && add(&self->rows, hour);
    if (self->has_sessions) fine = fine && add_digest(self, DIGEST, (Span[]){session, cell[DOI], method}, 3);
    if (reason.size)
        fine = fine && add(&self->rows, reason) && add(&self->rows, (Span){"                    ", DIGEST - reason.size}) &&
               add(&self->rows, TEXT("0000000000000000000000000000@"));
    else
        fine = fine && add_digest(self, DIGEST, click, self->has_sessions ? 3 : 2) &&
               find_user(self, cell, hour, USER_COOKIE) &&
               add_digest(self, WATCH, (Span[]){contents(&self->user), click[1], click[2]}, 3) &&
               add_origin(self, cell[ADDRESS]) && add(&self->rows, (Span){(char[]){(char)(TRAIT_BASE | traits)}, 1});
    return fine && add(&self->rows, ANY_PERIOD);
}

enum { EVENTS, FAILED, SKIPPED, ROBOTS, NO_AGENT, OUTDATED, FIGURES }; /* _FIGURES in clicks.py */

/* _reasons_but_status() in clicks.py. The first reason that Python gives decides, and adds to the figures. */
static bool find_reason(Clicker *self, const Span *cell, Span method, bool is_outdated, Py_ssize_t *figures, Span *reason) {
    for (int role = VERB; role <= OP; role++)
        if (!reason->size && cell[role].size && !asked(self, OF_VERB, cell[role], reason)) return false;
    if (!reason->size && self->has_skips) {
        if (!asked(self, OF_URL, cell[URL], reason)) return false;
        figures[SKIPPED] += reason->size > 0;
    }
    if (reason->size) return ++figures[FAILED];
    if (self->has_addresses && !asked(self, OF_ADDRESS, cell[ADDRESS], reason)) return false;
    if (!reason->size && (!method.size || is_outdated)) {
        if (!asked(self, OF_ROBOT, cell[AGENT], reason)) return false;
        figures[NO_AGENT] += !cell[AGENT].size, figures[OUTDATED] += is_outdated;
    }
    figures[ROBOTS] += reason->size > 0;
    return true;
}

/* EXPORTS in criteria.py. */
static bool is_export(Span url) {
    const Span paths[] = {TEXT("/api/v1/datasets/export"), TEXT("/api/datasets/export")};
    const char *end = find(url.at, url.at + url.size, '?');
    for (const Span *path = paths; path < paths + 2; path++)
        if ((size_t)(end - url.at) >= path->size && !memcmp(end - path->size, path->at, path->size)) return true;
    return false;
}

/* 1, 0 for a line that is no event, or -1 with an exception. */
static int take_event(Clicker *self, const Span *columns, Py_ssize_t *figures) {
    Span cell[ROLES], agent, failure, reason = TEXT("");
    for (int role = 0; role < ROLES; role++) cell[role] = columns[self->columns[role]];
    if (!is_time(cell[TIME]) || !is_number(cell[STATUS])) return 0;

    bool is_path = cell[DOI].size && cell[DOI].at[0] == '/';
    int traits = 0;
    if (!asked_traits(self, is_path ? OF_PATH_STATUS : OF_DOI_STATUS, cell[STATUS], 0, &traits, &failure) ||
        !asked_traits(self, OF_AGENT, cell[AGENT], MONTH_SIZE, &traits, &agent))
        return -1;
    Span method = {agent.at + MONTH_SIZE, agent.size - MONTH_SIZE}; /* After the month from which it is outdated. */
    bool is_outdated = memcmp(cell[TIME].at, agent.at, MONTH_SIZE) >= 0;
    if (method.size && is_export(cell[URL])) method = TEXT("machine");
    figures[EVENTS]++, figures[FAILED] += failure.size > 0;
    if (!failure.size || traits & MAY_BE_DOWNLOAD) {
        Py_ssize_t unused[FIGURES] = {0};
        if (!find_reason(self, cell, method, is_outdated, failure.size ? unused : figures, &reason)) return -1;
    }
    if (failure.size) reason = reason.size ? TEXT("failed") : failure;
    if (!reason.size && !find_item(self, cell, is_path, &traits)) return -1;
    if (reason.size >= DIGEST) return fail(PyExc_ValueError, "a reason is too long"), -1;
    return (reason.size && !self->flag) || add_click(self, columns, cell, method, reason, traits) ? 1 : -1;
}

/* As take_event(), for a whole block. */
static int take_block(Clicker *self, Span rest, Py_ssize_t *lines, Py_ssize_t *figures) {
    const Table *agents = &self->memos[OF_AGENT].questions;
    while (rest.size) {
        uint32_t hashes[BATCH];
        int count = 0, agent = self->columns[AGENT];
        for (; rest.size && count < BATCH; ++*lines) {
            Span line = next_line(&rest);
            if (!line.size) continue;
            if (!split_cells(line, self->width, self->batch[count])) return 0;
            fetch_slot(agents, hashes[count] = hash_of(self->batch[count][agent], self->seed));
            count++;
        }
        for (int n = 0; n < count; n++) fetch_entry(agents, hashes[n], self->batch[n][agent].size);
        for (int n = 0; n < count; n++) {
            int taken = take_event(self, self->batch[n], figures);
            if (taken <= 0) return taken;
        }
    }
    return 1;
}

/* Return the clicks, the number of lines and the figures, or None if a line is no event. */
static PyObject *Clicker_clicks(Clicker *self, PyObject *args) {
    PyObject *block;
    if (!PyArg_ParseTuple(args, "S", &block)) return NULL;
    Py_ssize_t figures[FIGURES] = {0}, lines = 0;
    int taken;
    self->rows.size = 0;
    Py_BEGIN_ALLOW_THREADS
    taken = take_block(self, span_of(block), &lines, figures);
    Py_END_ALLOW_THREADS
    if (taken <= 0) return taken ? NULL : Py_NewRef(Py_None);
    return Py_BuildValue("Nn(nnnnnn)", to_bytes(contents(&self->rows)), lines,
                         figures[EVENTS], figures[FAILED], figures[SKIPPED], figures[ROBOTS], figures[NO_AGENT], figures[OUTDATED]);
}

static PyObject *Clicker_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    Clicker given = {0};
    PyObject *roles;
    unsigned long long mask, seed;
    if (!PyArg_ParseTuple(args, "nSSO!(ppppppp)OKK", &given.width, &roles, &given.shown, &PyTuple_Type, &given.nobody,
                          &given.flag, &given.has_sessions, &given.has_addresses, &given.has_skips, &given.has_items,
                          &given.has_zone, &given.counts_ranges, &given.ask, &mask, &seed))
        return NULL;
    bool valid = read_columns(given.columns, ROLES, roles, given.width);
    for (size_t i = 0; i < span_of(given.shown).size; i++) valid &= (uint8_t)span_of(given.shown).at[i] < given.width;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(given.nobody); i++) valid &= PyBytes_Check(PyTuple_GET_ITEM(given.nobody, i));
    if (!valid) return PyErr_Format(PyExc_ValueError, "bad columns");
    Clicker *self = (Clicker *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    given.ob_base = self->ob_base, given.mask = mask, given.seed = seed;
    *self = given;
    Py_INCREF(self->ask), Py_INCREF(self->shown), Py_INCREF(self->nobody);
    return (PyObject *)self;
}

static void Clicker_dealloc(Clicker *self) {
    Py_DECREF(self->ask), Py_DECREF(self->shown), Py_DECREF(self->nobody);
    free_memos(self->memos, QUESTIONS);
    free(self->user.at), free(self->session.at), free(self->url.at);
    free(self->joined.at), free(self->rows.at);
    Py_TYPE(self)->tp_free(self);
}

static PyTypeObject ClickerType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Clicker",
    .tp_basicsize = sizeof(Clicker),
    .tp_new = Clicker_new,
    .tp_dealloc = (destructor)Clicker_dealloc,
    .tp_methods = (PyMethodDef[]){{"clicks", (PyCFunction)Clicker_clicks, METH_VARARGS, NULL}, {0}},
};

PyMODINIT_FUNC PyInit__screening(void) {
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_screening", .m_size = -1};
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddType(module, &ClickerType) < 0 || PyModule_AddType(module, &JudgeType) < 0 ||
                   PyModule_AddType(module, &VisitsType) < 0))
        Py_CLEAR(module);
    return module;
}
