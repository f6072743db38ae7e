/* Log lines of the common shapes to events, without the GIL.
 *
 * The scanner asks Python's Rules about each new day, status, agent and kind of host, and caches the
 * answers. So the C knows no time zone, referrer code, public suffix or list of robots.
 *
 * It repeats Python's rules for taking a line apart, for the common cases only: a resolver's fields
 * (shapes.h), a web request and its escapes (web.h), a dataset's name (datasets.h), JSON (json.h),
 * wrappers (layouts.h), the clock (clock.h), a URL's host (origins.h), listed networks (clients.h),
 * and a DOI's normal form (below). Any line that it is unsure of is handed back to Python. */
#include "clients.h"
#include "clock.h"
#include "layouts.h"
#include "origins.h"

/* ---- The DOI, or a web request's path. */

/* Copy the item, in lower case unless it is a path. Say whether it is printable ASCII with no %. */
static inline bool copy_plain(char *to, const Line *line, const char *limit) {
    static const Lanes places = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    Span item = line->item;
    if ((size_t)(limit - item.at) < item.size + sizeof(Lanes)) return false;
    Lanes odd = {0};
    uint8_t fold = line->web ? 0 : ' ';
    for (size_t i = 0; i < item.size; i += sizeof(Lanes)) {
        Lanes bytes = *(const Lanes *)(item.at + i);
        uint8_t rest = item.size - i < sizeof(Lanes) ? (uint8_t)(item.size - i) : sizeof(Lanes);
        odd |= (Lanes)(((bytes - ' ' > '~' - ' ') | (bytes == '%')) & (places < rest));
        *(Lanes *)(to + i) = bytes | ((Lanes)(bytes - 'A' < 26) & fold);
    }
    uint64_t words[2];
    memcpy(words, &odd, sizeof words);
    return !(words[0] | words[1]);
}

/* Whether meant_doi() could change the name. */
static bool may_be_wrapped(Span name) {
    bool is_whole = is_digit(*name.at) && memchr(name.at, '/', name.size);
    return !is_whole && (memmem(name.at, name.size, "10.", 3) || memchr(name.at, '%', name.size));
}

static Outcome read_item(Scanner *self, Line *line) {
    if (!reserve(&self->item, line->item.size + sizeof(Lanes))) return out_of_memory(self);
    char *text = self->item.at;
    size_t size = line->item.size;
    bool plain = copy_plain(text, line, self->scratch.size ? readable_end(self, line->item) : self->limit);
    if (!plain) memcpy(text, line->item.at, size);
    if (!plain && line->encoded && !self->raw_doi && memchr(text, '%', size)) {
        size_t kept = 0;
        for (size_t i = 0; i < size; i++) {
            char c = text[i];
            if (c == '%' && i + 2 < size && hex_digit(text[i + 1]) >= 0 && hex_digit(text[i + 2]) >= 0) {
                c = (char)(hex_digit(text[i + 1]) << 4 | hex_digit(text[i + 2]));
                i += 2;
            }
            text[kept++] = c;
        }
        size = kept;
    }
    if (!plain && !line->web)
        for (size_t i = 0; i < size; i++) text[i] = lower(text[i]);
    line->field[DOI] = (Span){text, size};
    if (line->web && may_hold_session(line->field[DOI])) return UNSURE;
    if (!line->web && size && (!is_digit(*text) || !plain) && may_be_wrapped(line->field[DOI])) return UNSURE;
    if (is_wanted(self, PREFIX)) {
        const char *slash = memchr(text, '/', size);
        line->field[PREFIX] = span(text, slash ? slash : text);
    }
    return plain || is_clean(line->field[DOI]) ? DONE : UNSURE;
}

/* ---- Success or failure. */

static Outcome read_fate(Scanner *self, const Line *line, char *fate) {
    Span status = line->field[STATUS], answer;
    if (status.size > 3 || (status.size > 1 && status.at[0] == '0')) return UNSURE;
    int number = 0;
    for (size_t i = 0; i < status.size; i++) number = number * 10 + status.at[i] - '0';
    char *known = &self->known_fates[line->web][number];
    if (!*known) {
        char question[4];
        memcpy(question, status.at, status.size);
        question[status.size] = 'w';
        if (ask(self, "fate", (Span){question, status.size + line->web}, &answer) == FAILED) return FAILED;
        if (answer.size != 1) return UNSURE;
        *known = answer.at[0];
        self->answers.size -= answer.size;
    }
    *fate = *known;
    return DONE;
}

/* ---- Lines and blocks. */

static Outcome scan_line(Scanner *self, Span text, char *fate) {
    enum { ORIGIN = 1 << CODE | 1 << FULLDOMAIN | 1 << SUBDOMAIN | 1 << DOMAIN_ | 1 << PATH };
    const uint64_t details = ~(uint64_t)0 << USER;
    const uint64_t copies = 1 << ADDRESS | 1 << ACCESS | 1 << REFERRER | 1 << AGENT | details;
    /* These lie in the scanner or in its buffers, so the bytes after them may be read. */
    const uint64_t with_slack = 1 << DATE | 1 << TIME | 1 << DOI | 1 << CLIENT | (ORIGIN & ~(1 << PATH));
    Line line;
    Outcome outcome = read_layouts(self, text, &line, fate);
    uint64_t agent = outcome == DONE && is_wanted(self, CLIENT) ? seek_agent(self, &line) : 0;
    if (outcome == DONE) outcome = read_time(self, &line);
    if (outcome == DONE) outcome = read_item(self, &line);
    if (outcome == DONE) outcome = read_fate(self, &line, fate);
    if (outcome == DONE && self->wanted & ORIGIN) outcome = read_referrer(self, &line);
    if (outcome == DONE && is_wanted(self, CLIENT)) outcome = read_client_kind(self, &line, agent);
    if (outcome != DONE) return outcome;
    for (uint64_t empty = line.web ? 0 : self->wanted & details; empty; empty &= empty - 1)
        line.field[__builtin_ctzll(empty)] = TEXT("");
    for (uint64_t copied = self->wanted & copies; copied; copied &= copied - 1)
        if (!is_clean(line.field[__builtin_ctzll(copied)])) return UNSURE;

    size_t size = self->field_count;
    for (size_t i = 0; i < self->field_count; i++) size += line.field[self->fields[i]].size;
    if (size > (size_t)self->max_event) return UNSURE;
    if (!reserve(&self->events, size)) return out_of_memory(self);
    Buffer events = self->events;
    for (size_t i = 0; i < self->field_count; i++) {
        if (with_slack >> self->fields[i] & 1) put_in_steps(&events, line.field[self->fields[i]]);
        else put(&events, line.field[self->fields[i]]);
        put_byte(&events, '\t');
    }
    events.at[events.size - 1] = '\n';
    self->events = events;
    return DONE;
}

/* Let Python read the line. UNSURE here means that it wants the scan to stop. */
static Outcome hand_back(Scanner *self, PyObject *read_line, Span text, Py_ssize_t index) {
    enter_python(self);
    PyObject *event = PyObject_CallFunction(read_line, "y#n", text.at, (Py_ssize_t)text.size, index);
    Outcome outcome = event == Py_None ? UNSURE : FAILED;
    if (event && event != Py_None && PyBytes_AsString(event) &&
        (reserve(&self->events, span_of(event).size) || PyErr_NoMemory())) {
        put(&self->events, span_of(event));
        outcome = DONE;
    }
    Py_XDECREF(event);
    leave_python(self);
    return outcome;
}

static PyObject *Scanner_scan(Scanner *self, PyObject *args) {
    PyObject *block, *read_line;
    if (!PyArg_ParseTuple(args, "SO", &block, &read_line)) return NULL;
    if (self->busy) return PyErr_Format(PyExc_RuntimeError, "the scanner is in use");
    self->busy = true;
    self->events.size = self->fates.size = 0;
    const char *at = span_of(block).at, *end = at + span_of(block).size;
    self->limit = end;
    Py_ssize_t lines = 0;
    Outcome outcome = DONE;
    leave_python(self);
    for (; at < end && outcome <= REJECTED; lines++) {
        Span text = span(at, find(at, end, '\n'));
        char fate = 0;
        outcome = reserve(&self->fates, 1) ? scan_line(self, text, &fate) : out_of_memory(self);
        if (outcome != FAILED) put_byte(&self->fates, outcome == DONE || outcome == REJECTED ? fate : 0);
        if (outcome == UNSURE) outcome = hand_back(self, read_line, text, lines);
        at += text.size + 1;
    }
    enter_python(self);
    self->busy = false;
    if (outcome == FAILED) return NULL;
    return Py_BuildValue("NN", to_bytes(contents(&self->events)), to_bytes(contents(&self->fates)));
}

static PyObject *Scanner_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *rules, *numbers, *networks;
    int slot_count, raw_doi, trust_forwarded, resolver_first;
    unsigned long long seed;
    Py_ssize_t max_event;
    if (!PyArg_ParseTuple(args, "OSipppKnS", &rules, &numbers, &slot_count, &raw_doi, &trust_forwarded, &resolver_first,
                          &seed, &max_event, &networks))
        return NULL;
    Span fields = span_of(numbers);
    bool valid = fields.size && fields.size <= sizeof ((Scanner *)0)->fields && slot_count > IDENTIFIER &&
                 slot_count <= MOST_SLOTS;
    for (size_t i = 0; i < fields.size; i++) valid &= (uint8_t)fields.at[i] < slot_count;
    if (!valid) return PyErr_Format(PyExc_ValueError, "bad field numbers");
    Scanner *self = (Scanner *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    self->rules = Py_NewRef(rules);
    self->networks = Py_NewRef(networks);
    self->seed = seed;
    self->max_event = max_event;
    self->raw_doi = raw_doi;
    self->trust_forwarded = trust_forwarded;
    self->resolver_first = resolver_first;
    self->slot_count = slot_count;
    memcpy(self->fields, fields.at, self->field_count = fields.size);
    for (size_t i = 0; i < fields.size; i++) self->wanted |= (uint64_t)1 << self->fields[i];
    return (PyObject *)self;
}

static void Scanner_dealloc(Scanner *self) {
    Py_DECREF(self->rules);
    Py_DECREF(self->networks);
    Py_XDECREF(self->loaded);
    Py_XDECREF(self->json_answer);
    free(self->layouts);
    free(self->clients.agents);
    free(self->scratch.at);
    table_clear(&self->keys);
    table_clear(&self->questions);
    table_clear(&self->names);
    free(self->answers.at);
    free(self->item.at);
    free(self->no_origin.at);
    free(self->events.at);
    free(self->fates.at);
    Py_TYPE(self)->tp_free(self);
}

static PyTypeObject ScannerType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Scanner",
    .tp_basicsize = sizeof(Scanner),
    .tp_new = Scanner_new,
    .tp_dealloc = (destructor)Scanner_dealloc,
    .tp_methods = (PyMethodDef[]){{"scan", (PyCFunction)Scanner_scan, METH_VARARGS, NULL},
                                  {"load", (PyCFunction)Scanner_load, METH_VARARGS, NULL},
                                  {0}},
};

/* Return the marks of a match, or None for no match, or False if it gave up. */
static PyObject *match_text(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *steps, *classes, *text;
    int groups;
    if (!PyArg_ParseTuple(args, "SSiS", &steps, &classes, &groups, &text)) return NULL;
    if (groups < 1 || groups > MOST_GROUPS + 1) return PyErr_Format(PyExc_ValueError, "too many groups");
    Program program = {(const Step *)span_of(steps).at, (const uint8_t *)span_of(classes).at};
    Matcher matcher = {0};
    Match found = match(&matcher, &program, span_of(text));
    if (found != MATCHED) return Py_NewRef(found == NO_MATCH ? Py_None : Py_False);
    PyObject *marks = PyList_New(2 * groups);
    for (int mark = 0; marks && mark < 2 * groups; mark++) {
        PyObject *place = PyLong_FromSsize_t(matcher.marks[mark] ? matcher.marks[mark] - span_of(text).at : -1);
        if (place) PyList_SET_ITEM(marks, mark, place);
        else Py_CLEAR(marks);
    }
    return marks;
}

PyMODINIT_FUNC PyInit__scanner(void) {
    static PyMethodDef functions[] = {{"match", match_text, METH_VARARGS, NULL}, {0}};
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_scanner", .m_size = -1,
                                     .m_methods = functions};
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddType(module, &ScannerType) < 0) Py_CLEAR(module);
    return module;
}
