/* Screened events to rows of counts and of facts, for the tally, as visits.py defines them; and a
 * dataset's rows of counts to JSON, as figures.py defines it. */
#include "../cells.h"

enum { TIME, DOI, STATUS, FLAG, METHOD, UNIQUE, URL, VISIT, ADDRESS, FIRST_FACT, ROLES = FIRST_FACT + 7 };
enum { USE, DATASET, NAME, COUNTRY, IS_METHOD, DAY, QUESTIONS }; /* _Question in visits.py */
enum { NO_USE, INVESTIGATION, REQUEST };                    /* Use in matching.py */
enum { UNMATCHED, UNNAMED, PRIVATE, REASONS };              /* LeftOut in visits.py */
enum { MONTH_SIZE = 7 };

typedef struct {
    Py_ssize_t events, first_line;
    char first_time[TIME_SIZE];
} LeftOut;

typedef struct {
    PyObject_HEAD
    PyObject *ask, *counted, *lost_flags;
    bool is_sign[256]; /* The first bytes of SIGNS in personal.py */
    int has_uses, sees_queries, has_names, has_countries;
    uint64_t seed;
    Py_ssize_t width, line;
    LeftOut left_out[REASONS];
    uint8_t columns[ROLES];
    char latest[TIME_SIZE], today[DAY_SIZE];
    Span day; /* The local day of the latest event. It is empty if the report does not cover that day. */
    Memo memos[QUESTIONS];
    Table highest; /* The highest use that each session has made of each dataset today. */
    Table told;    /* Each dataset's facts, with where their latest time is in `times`. */
    Buffer times, name, key, visit, rows, lost;
} Visits;

static inline bool asked(Visits *self, int kind, Span question, Span *answer) {
    return recall(&self->memos[kind], self->ask, kind, question, self->seed, answer);
}

static bool leave_out(Visits *self, int why) {
    LeftOut *left = &self->left_out[why];
    if (!left->events++) {
        left->first_line = self->line;
        memcpy(left->first_time, self->latest, TIME_SIZE);
    }
    return true;
}

static inline bool has_sign(const Visits *self, Span name) {
    bool found = false;
    for (size_t i = 0; i < name.size; i++) found |= self->is_sign[(uint8_t)name.at[i]];
    return found;
}

static bool note_facts(Visits *self, Span name, int use, const Span *cell) {
    self->key.size = 0;
    bool fine = add_cell(&self->key, name) && add_cell(&self->key, use == INVESTIGATION ? TEXT("1") : TEXT("0"));
    for (int role = FIRST_FACT; fine && role < ROLES; role++) fine = add_cell(&self->key, cell[role]);
    if (!fine) return false;
    Entry *entry = table_enter(&self->told, contents(&self->key), hash_of(contents(&self->key), self->seed));
    if (!entry) return no_memory();
    if (!entry->value && !add(&self->times, cell[TIME])) return false;
    if (!entry->value) entry->value = self->times.size;
    memcpy(self->times.at + entry->value - TIME_SIZE, cell[TIME].at, TIME_SIZE);
    return true;
}

static bool count_event(Visits *self, Span *cell) {
    Span answer, name = cell[DOI], country = TEXT("");
    int use = INVESTIGATION, before = !same(cell[UNIQUE], TEXT("1"));
    if (!asked(self, IS_METHOD, cell[METHOD], &answer)) return false;
    if (self->has_uses) {
        Span path = span(cell[URL].at, find(cell[URL].at, cell[URL].at + cell[URL].size, '?'));
        if (!asked(self, USE, self->sees_queries ? cell[URL] : path, &answer)) return false;
        if ((use = answer.size ? answer.at[0] : NO_USE) == NO_USE) return leave_out(self, UNMATCHED);
    }
    if (name.size && name.at[0] == '/') { /* The answer is the identifier, a tab and the name. */
        if (!asked(self, DATASET, cell[URL], &answer)) return false;
        if (!answer.size) return leave_out(self, UNNAMED);
        cell[FIRST_FACT] = span(answer.at, find(answer.at, answer.at + answer.size, '\t'));
        name = span(answer.at + cell[FIRST_FACT].size + 1, answer.at + answer.size);
    }
    bool is_doi = name.size >= 3 && !memcmp(name.at, "10.", 3); /* common_name() leaves a DOI as it is. */
    bool may_change = self->has_names || (self->has_uses && !is_doi) || has_sign(self, name);
    if (may_change && !asked(self, NAME, name, &name)) return false;
    if (!name.size) return leave_out(self, PRIVATE);
    self->name.size = 0;
    if (!add(&self->name, (Span){self->day.at, MONTH_SIZE}) || !add(&self->name, name)) return false;
    name = contents(&self->name);
    if (self->has_countries && !asked(self, COUNTRY, cell[ADDRESS], &country)) return false;
    if (self->has_uses) {
        if (memcmp(self->today, self->day.at, DAY_SIZE)) table_empty(&self->highest);
        memcpy(self->today, self->day.at, DAY_SIZE);
        Buffer *visit = &self->visit;
        visit->size = 0;
        if (!add(visit, cell[VISIT]) || !add(visit, cell[METHOD]) || !add(visit, name)) return false;
        uint32_t hash = hash_of(contents(visit), self->seed);
        fetch_slot(&self->highest, hash); /* It arrives while the facts are noted. */
        if (!note_facts(self, name, use, cell)) return false;
        Entry *entry = table_enter(&self->highest, contents(visit), hash);
        if (!entry) return no_memory();
        if (use > (before = (int)entry->value)) entry->value = (uint64_t)use;
    }
    Buffer *rows = &self->rows;
    return add_cell(rows, name) && add_cell(rows, TEXT("c")) && add_cell(rows, cell[METHOD]) && add_cell(rows, country) &&
           add(rows, (Span){(char[]){(char)('0' + use), (char)('0' + before)}, 2}) && add(rows, ANY_PERIOD);
}

static bool find_day(Visits *self, Span time) {
    char room[MINUTE_SIZE];
    return asked(self, DAY, quarter_hour_of(time, room), &self->day);
}

static bool may_be_lost(const Visits *self, Span flag) {
    for (Py_ssize_t n = 0; n < PyTuple_GET_SIZE(self->lost_flags); n++)
        if (same(flag, span_of(PyTuple_GET_ITEM(self->lost_flags, n)))) return true;
    return false;
}

typedef enum { FINE, BAD_LINE, OUT_OF_ORDER, RAISED } Outcome;

static Outcome count_block(Visits *self, Span rest) {
    Span columns[NO_COLUMN + 1], cell[ROLES];
    for (; rest.size; self->line++) {
        Span line = next_line(&rest);
        if (!line.size) continue;
        if (!split_cells(line, self->width, columns)) return BAD_LINE;
        for (int role = 0; role < ROLES; role++) cell[role] = columns[self->columns[role]];
        if (!is_time(cell[TIME]) || (self->columns[STATUS] != NO_COLUMN && !is_number(cell[STATUS]))) return BAD_LINE;
        if (memcmp(cell[TIME].at, self->latest, TIME_SIZE) < 0) return OUT_OF_ORDER;
        if (memcmp(cell[TIME].at, self->latest, MINUTE_SIZE) && !find_day(self, cell[TIME])) return RAISED;
        memcpy(self->latest, cell[TIME].at, TIME_SIZE);
        if (self->day.size != DAY_SIZE) continue;
        if (self->columns[FLAG] == NO_COLUMN || same(cell[FLAG], span_of(self->counted))) {
            if (!count_event(self, cell)) return RAISED;
        } else if (may_be_lost(self, cell[FLAG])) {
            if (!add_cell(&self->lost, self->day) || !add(&self->lost, line) || !add(&self->lost, TEXT("\n"))) return RAISED;
        }
    }
    return FINE;
}

/* Take a block and the number of its first line. Return the rows of counts, the events that may be
 * lost, each behind its local day, and the next line's number.
 * None means a bad line, and a number alone is that of a line that is out of order. */
static PyObject *Visits_count(Visits *self, PyObject *args) {
    PyObject *block, *roles;
    if (!PyArg_ParseTuple(args, "SnnS", &block, &self->line, &self->width, &roles)) return NULL;
    if (!read_columns(self->columns, ROLES, roles, self->width)) return PyErr_Format(PyExc_ValueError, "bad columns");
    Outcome outcome;
    self->rows.size = self->lost.size = 0;
    Py_BEGIN_ALLOW_THREADS
    outcome = count_block(self, span_of(block));
    Py_END_ALLOW_THREADS
    if (outcome == FINE) return Py_BuildValue("NNn", to_bytes(contents(&self->rows)), to_bytes(contents(&self->lost)), self->line);
    return outcome == BAD_LINE ? Py_NewRef(Py_None) : outcome == OUT_OF_ORDER ? PyLong_FromSsize_t(self->line) : NULL;
}

/* Return the rows of facts in blocks, and forget them, if there are over so many. */
static PyObject *Visits_facts(Visits *self, PyObject *args) {
    Py_ssize_t most;
    PyObject *blocks = PyArg_ParseTuple(args, "n", &most) ? PyList_New(0) : NULL;
    if (!blocks || self->told.count <= (size_t)most) return blocks;
    Buffer *rows = &self->rows;
    bool fine = true;
    size_t left = self->told.count;
    rows->size = 0;
    for (EntryWalk walk = {.table = &self->told}; fine && walk_on(&walk);) {
        Span key = key_of(walk.entry), name = span(key.at, find(key.at, key.at + key.size, '\t'));
        const char *facts = name.at + name.size + 3;
        fine = add_cell(rows, name) && add_cell(rows, TEXT("f")) && add(rows, (Span){facts - 2, 2}) &&
               add_cell(rows, (Span){self->times.at + walk.entry->value - TIME_SIZE, TIME_SIZE}) &&
               add(rows, span(facts, key.at + key.size - 1)) && add(rows, ANY_PERIOD);
        if (fine && (!--left || rows->size > 1 << 18)) {
            PyObject *block = to_bytes(contents(rows));
            fine = block && !PyList_Append(blocks, block);
            Py_XDECREF(block);
            rows->size = 0;
        }
    }
    table_clear(&self->told);
    self->times.size = 0;
    if (!fine) Py_CLEAR(blocks);
    return blocks;
}

typedef struct {
    Span method, country;
    uint8_t metrics; /* A bit for each metric that the row adds to. */
    uint64_t count;
} CountRow;

static bool read_count_rows(Span rest, Span adds, Buffer *rows) {
    enum { ITS_METHOD = 2, ITS_COUNTRY, ITS_CODE, ITS_COUNT = 6, WIDTH };
    Span cell[NO_COLUMN + 1];
    while (rest.size) {
        bool fine = split_cells(next_line(&rest), WIDTH, cell) && cell[ITS_CODE].size == 2;
        size_t code = fine ? (size_t)(3 * (cell[ITS_CODE].at[0] - '0') + cell[ITS_CODE].at[1] - '0') : adds.size;
        if (code >= adds.size) return PyErr_Format(PyExc_ValueError, "not a row of counts");
        CountRow row = {cell[ITS_METHOD], cell[ITS_COUNTRY], (uint8_t)adds.at[code], 0};
        for (size_t i = 0; i < cell[ITS_COUNT].size; i++) row.count = 10 * row.count + (uint64_t)(cell[ITS_COUNT].at[i] - '0');
        if (!add(rows, (Span){(const char *)&row, sizeof row})) return false;
    }
    return true;
}

static bool add_number(Buffer *out, uint64_t number) {
    char digits[20], *end = digits + sizeof digits, *at = end;
    do *--at = (char)('0' + number % 10);
    while (number /= 10);
    return add(out, span(at, end));
}

/* Add a comma, unless a list or an object has only just begun. */
static bool add_comma(Buffer *out) {
    char last = out->at[out->size - 1];
    return last == '[' || last == '{' || add(out, TEXT(","));
}

/* Add one metric of one method's rows, which are in order of country, unless its count is 0. */
static bool add_instance(Buffer *out, Span opening, const CountRow *rows, size_t size, int metric, bool by_country) {
    uint64_t sum = 0;
    for (size_t i = 0; i < size; i++) sum += (rows[i].metrics >> metric & 1) * rows[i].count;
    if (!sum) return true;
    if (!add_comma(out) || !add(out, opening) || !add_number(out, sum)) return false;
    if (!by_country) return add(out, TEXT("}"));
    if (!add(out, TEXT(",\"country-counts\":{"))) return false;
    for (size_t i = 0; i < size;) {
        Span country = rows[i].country;
        for (sum = 0; i < size && same(rows[i].country, country); i++) sum += (rows[i].metrics >> metric & 1) * rows[i].count;
        if (!sum || !country.size) continue;
        if (!add_comma(out) || !add(out, TEXT("\"")) || !add(out, country) || !add(out, TEXT("\":")) || !add_number(out, sum))
            return false;
    }
    return add(out, TEXT("}}"));
}

/* Each opening is a method, the number of a metric, and the instance's JSON up to its count. */
static PyObject *Visits_instances(PyObject *Py_UNUSED(type), PyObject *args) {
    PyObject *openings, *adds, *text, *method, *opening;
    int by_country, metric;
    if (!PyArg_ParseTuple(args, "O!SpS", &PyTuple_Type, &openings, &adds, &by_country, &text)) return NULL;
    Buffer read = {0}, out = {0};
    bool fine = read_count_rows(span_of(text), span_of(adds), &read) && add(&out, TEXT("["));
    const CountRow *rows = (const CountRow *)read.at;
    size_t size = read.size / sizeof *rows;
    for (Py_ssize_t n = 0; fine && size && n < PyTuple_GET_SIZE(openings); n++) {
        if (!(fine = PyArg_ParseTuple(PyTuple_GET_ITEM(openings, n), "SiS", &method, &metric, &opening))) break;
        size_t start = 0, end;
        while (start < size && !same(rows[start].method, span_of(method))) start++;
        for (end = start; end < size && same(rows[end].method, span_of(method));) end++;
        fine = add_instance(&out, span_of(opening), rows + start, end - start, metric & 7, by_country);
    }
    PyObject *list = fine && add(&out, TEXT("]")) ? to_bytes(contents(&out)) : NULL;
    free(read.at), free(out.at);
    return list;
}

/* Return the line and the time of the event at which counting stopped. */
static PyObject *Visits_position(Visits *self, PyObject *Py_UNUSED(args)) {
    return Py_BuildValue("ny#", self->line, self->latest, (Py_ssize_t)TIME_SIZE);
}

/* Return how many events were left out for this reason, and the first one's line and time. */
static PyObject *Visits_left_out(Visits *self, PyObject *args) {
    int why;
    if (!PyArg_ParseTuple(args, "i", &why)) return NULL;
    if (why < 0 || why >= REASONS) return PyErr_Format(PyExc_ValueError, "no such reason");
    const LeftOut *left = &self->left_out[why];
    return Py_BuildValue("nny#", left->events, left->first_line, left->first_time, (Py_ssize_t)TIME_SIZE);
}

static PyObject *Visits_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    Visits given = {0};
    unsigned long long seed;
    PyObject *signs;
    if (!PyArg_ParseTuple(args, "SO!SppppOK", &given.counted, &PyTuple_Type, &given.lost_flags, &signs, &given.has_uses,
                          &given.sees_queries, &given.has_names, &given.has_countries, &given.ask, &seed))
        return NULL;
    Visits *self = (Visits *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    given.ob_base = self->ob_base, given.seed = seed;
    *self = given;
    Py_INCREF(self->counted), Py_INCREF(self->lost_flags), Py_INCREF(self->ask);
    for (Py_ssize_t i = 0; i < PyBytes_GET_SIZE(signs); i++) self->is_sign[(uint8_t)PyBytes_AS_STRING(signs)[i]] = true;
    return (PyObject *)self;
}

static void Visits_dealloc(Visits *self) {
    Py_XDECREF(self->counted), Py_XDECREF(self->lost_flags), Py_XDECREF(self->ask);
    free_memos(self->memos, QUESTIONS);
    table_clear(&self->highest), table_clear(&self->told);
    free(self->times.at), free(self->name.at), free(self->key.at), free(self->visit.at), free(self->rows.at);
    free(self->lost.at);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject VisitsType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Visits",
    .tp_basicsize = sizeof(Visits),
    .tp_new = Visits_new,
    .tp_dealloc = (destructor)Visits_dealloc,
    .tp_methods = (PyMethodDef[]){{"count", (PyCFunction)Visits_count, METH_VARARGS, NULL},
                                  {"facts", (PyCFunction)Visits_facts, METH_VARARGS, NULL},
                                  {"instances", Visits_instances, METH_VARARGS | METH_STATIC, NULL},
                                  {"position", (PyCFunction)Visits_position, METH_NOARGS, NULL},
                                  {"left_out", (PyCFunction)Visits_left_out, METH_VARARGS, NULL},
                                  {0}},
};
