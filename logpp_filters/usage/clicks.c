/* Events to clicks. clicks.py defines it.
 *
 * It knows no robot and no success. It asks Python about each new agent, address, verb and status. */
#include "cells.h"

/* _ROLES in clicks.py. A role's column is NO_COLUMN if the events lack it. */
enum { TIME, DOI, STATUS, ADDRESS, AGENT, URL, VERB, OP, USER, USER_COOKIE, SESSION_COOKIE, ROLES };
enum { METHOD, OF_DOI_STATUS, OF_PATH_STATUS, OF_VERB, OF_ADDRESS, OF_NO_METHOD, QUESTIONS }; /* _Question */
enum { DIGEST = 32 };

typedef struct {
    PyObject_HEAD
    PyObject *ask, *digest, *short_digest, *shown, *nobody;
    uint8_t columns[ROLES];
    Py_ssize_t width;
    int flag, has_sessions, has_addresses;
    uint64_t seed;
    Memo memos[QUESTIONS];
    Buffer user, session, joined, rows;
} Clicker;

static inline bool asked(Clicker *self, int kind, Span question, Span *answer) {
    return recall(&self->memos[kind], self->ask, kind, question, self->seed, answer);
}

/* Add, in hex, the digest of some texts between tabs. */
static bool add_digest(Clicker *self, PyObject *function, const Span *parts, size_t count) {
    self->joined.size = 0;
    for (size_t i = 0; i < count; i++)
        if (!add_cell(&self->joined, parts[i])) return false;
    PyObject *text = PyBytes_FromStringAndSize(self->joined.at, (Py_ssize_t)self->joined.size - 1);
    PyObject *digest = text ? PyObject_CallOneArg(function, text) : NULL;
    bool fine = digest && PyBytes_AsString(digest) && (reserve(&self->rows, 2 * span_of(digest).size) || PyErr_NoMemory());
    for (size_t i = 0; fine && i < span_of(digest).size; i++) {
        put_byte(&self->rows, "0123456789abcdef"[(uint8_t)span_of(digest).at[i] >> 4]);
        put_byte(&self->rows, "0123456789abcdef"[span_of(digest).at[i] & 15]);
    }
    Py_XDECREF(text);
    Py_XDECREF(digest);
    return fine;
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
static bool find_user(Clicker *self, const Span *cell) {
    int role = USER;
    while (role <= SESSION_COOKIE && is_nobody(self, cell[role], role == USER)) role++;
    self->user.size = self->session.size = 0;
    bool fine = role <= SESSION_COOKIE
                    ? add(&self->user, (Span){&"\nl\nc\ns"[2 * (role - USER)], 2}) && add(&self->user, cell[role])
                    : add_cell(&self->user, cell[ADDRESS]) && add(&self->user, cell[AGENT]);
    Span period = {cell[TIME].at, role == SESSION_COOKIE ? DAY_SIZE : HOUR_SIZE};
    return fine && (!self->has_sessions || (add(&self->session, period) && add(&self->session, contents(&self->user))));
}

static bool add_click(Clicker *self, const Span *columns, const Span *cell, Span method, Span reason) {
    bool fine = find_user(self, cell) && add_cell(&self->rows, cell[TIME]), has_url = self->columns[URL] != NO_COLUMN;
    for (size_t i = 0; fine && i < span_of(self->shown).size; i++)
        fine = add_cell(&self->rows, columns[(uint8_t)span_of(self->shown).at[i]]);
    Span session = contents(&self->session), click[] = {contents(&self->user), cell[DOI], cell[has_url ? URL : DOI]};
    fine = fine && add_cell(&self->rows, method);
    if (has_url) fine = fine && add_digest(self, self->short_digest, &session, 1) && add(&self->rows, TEXT("\t"));
    if (self->has_sessions) fine = fine && add_digest(self, self->digest, (Span[]){session, cell[DOI], method}, 3);
    if (!reason.size) fine = fine && add_digest(self, self->digest, click, self->has_sessions ? 3 : 2);
    else fine = fine && add(&self->rows, reason) && add(&self->rows, (Span){"                                ", DIGEST - reason.size});
    return fine && add(&self->rows, ANY_PERIOD);
}

enum { EVENTS, FAILED, ROBOTS, NO_AGENT, FIGURES };

/* 1, 0 for a line that is no event, or -1 with an exception. */
static int take_event(Clicker *self, Span line, Py_ssize_t *figures) {
    Span columns[NO_COLUMN + 1], cell[ROLES], method, reason;
    if (!split_cells(line, self->width, columns)) return 0;
    for (int role = 0; role < ROLES; role++) cell[role] = columns[self->columns[role]];
    if (!is_time(cell[TIME]) || !is_number(cell[STATUS])) return 0;

    /* The first reason that Python gives decides. */
    bool is_path = cell[DOI].size && cell[DOI].at[0] == '/';
    if (!asked(self, is_path ? OF_PATH_STATUS : OF_DOI_STATUS, cell[STATUS], &reason) ||
        !asked(self, METHOD, cell[AGENT], &method))
        return -1;
    for (int role = VERB; role <= OP; role++)
        if (!reason.size && cell[role].size && !asked(self, OF_VERB, cell[role], &reason)) return -1;
    figures[EVENTS]++, figures[FAILED] += reason.size > 0;
    if (!reason.size) {
        if (self->has_addresses && !asked(self, OF_ADDRESS, cell[ADDRESS], &reason)) return -1;
        if (!reason.size && !method.size) {
            if (!asked(self, OF_NO_METHOD, TEXT(""), &reason)) return -1;
            figures[NO_AGENT] += !cell[AGENT].size;
        }
        figures[ROBOTS] += reason.size > 0;
    }
    if (reason.size >= DIGEST) return PyErr_SetString(PyExc_ValueError, "a reason is too long"), -1;
    return (reason.size && !self->flag) || add_click(self, columns, cell, method, reason) ? 1 : -1;
}

/* Return the clicks, the number of lines and the figures, or None if a line is no event. */
static PyObject *Clicker_clicks(Clicker *self, PyObject *args) {
    PyObject *block;
    if (!PyArg_ParseTuple(args, "S", &block)) return NULL;
    Py_ssize_t figures[FIGURES] = {0}, lines = 0;
    self->rows.size = 0;
    for (Span rest = span_of(block); rest.size; lines++) {
        Span line = next_line(&rest);
        int taken = line.size ? take_event(self, line, figures) : 1;
        if (taken <= 0) return taken ? NULL : Py_NewRef(Py_None);
    }
    return Py_BuildValue("Nnnnnn", to_bytes(contents(&self->rows)), lines, figures[EVENTS], figures[FAILED],
                         figures[ROBOTS], figures[NO_AGENT]);
}

static PyObject *Clicker_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    Clicker given = {0};
    PyObject *roles;
    unsigned long long seed;
    if (!PyArg_ParseTuple(args, "nSSO!pppOOOK", &given.width, &roles, &given.shown, &PyTuple_Type, &given.nobody,
                          &given.flag, &given.has_sessions, &given.has_addresses, &given.ask, &given.digest,
                          &given.short_digest, &seed))
        return NULL;
    bool valid = read_columns(given.columns, ROLES, roles, given.width);
    for (size_t i = 0; i < span_of(given.shown).size; i++) valid &= (uint8_t)span_of(given.shown).at[i] < given.width;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(given.nobody); i++) valid &= PyBytes_Check(PyTuple_GET_ITEM(given.nobody, i));
    if (!valid) return PyErr_Format(PyExc_ValueError, "bad columns");
    Clicker *self = (Clicker *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    given.ob_base = self->ob_base, given.seed = seed;
    *self = given;
    Py_INCREF(self->ask), Py_INCREF(self->digest), Py_INCREF(self->short_digest), Py_INCREF(self->shown), Py_INCREF(self->nobody);
    return (PyObject *)self;
}

static void Clicker_dealloc(Clicker *self) {
    PyObject *held[] = {self->ask, self->digest, self->short_digest, self->shown, self->nobody};
    for (size_t i = 0; i < sizeof held / sizeof *held; i++) Py_DECREF(held[i]);
    free_memos(self->memos, QUESTIONS);
    free(self->user.at), free(self->session.at), free(self->joined.at), free(self->rows.at);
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
