/* The first hot loop: log lines of the common shapes to events, without the GIL.
 *
 * It knows no zone, no referrer code and no public suffix. It asks Python's Rules about each new
 * day and each new kind of host, remembers the answers, and hands back any line it is unsure of. */
#include "shapes.h"

enum { MAX_REMEMBERED = 8 << 20, MAX_QUESTION = 2048, MAX_STAMP = 48, MAX_HOST = 253 };

typedef enum { DONE, UNSURE, FAILED } Outcome;

typedef struct {
    PyObject_HEAD
    PyObject *rules;
    PyThreadState *thread; /* Set while a scan runs without the GIL. */
    uint64_t seed;
    uint8_t fields[32];
    size_t field_count;
    unsigned wanted; /* A bit for each field. */
    bool raw_doi, busy;
    Table questions; /* Each value is the offset and size of an answer. */
    Buffer answers;
    Table names; /* Names that suffix rules mention. Each value holds three Splits. */
    uint64_t name_marks[1024]; /* A bit for each hash of a name. Most misses end here, in the cache. */
    Buffer no_origin; /* What Python said of an empty referrer, as half of them are, */
    Span no_origin_fields[PATH + 1]; /* and its columns. */
    char last_stamp[MAX_STAMP + 1], midnight[26], time[24], host[MAX_HOST];
    char codes[2]; /* For http and https, once Python has said them. */
    size_t last_stamp_size;
    char known_fates[2][1000]; /* By whether the item is a path, and by status. 0 until asked. */
    Py_ssize_t max_event;
    const char *limit; /* The end of the block. */
    Buffer item, events, fates;
} Scanner;

/* What Python said of one host, which holds for every host of its kind. 0 until asked. */
typedef uint8_t Split; /* The number of labels in the domain. */

static void enter_python(Scanner *self) { PyEval_RestoreThread(self->thread); }
static void leave_python(Scanner *self) { self->thread = PyEval_SaveThread(); }

static Outcome out_of_memory(Scanner *self) {
    enter_python(self);
    PyErr_NoMemory();
    leave_python(self);
    return FAILED;
}

/* Call a method of Rules, and append its answer to self->answers. */
static Outcome ask(Scanner *self, const char *method, Span question, Span *answer) {
    enter_python(self);
    PyObject *reply =
        PyObject_CallMethod(self->rules, method, "y#", question.at, (Py_ssize_t)question.size);
    bool done = reply && PyBytes_AsString(reply) &&
                (reserve(&self->answers, span_of(reply).size) || PyErr_NoMemory());
    if (done) {
        *answer = (Span){self->answers.at + self->answers.size, span_of(reply).size};
        put(&self->answers, span_of(reply));
    }
    Py_XDECREF(reply);
    leave_python(self);
    return done ? DONE : FAILED;
}

/* Like ask(), but each question is put once. The answer is good until the next question. */
static Outcome recall(Scanner *self, const char *method, Span question, Span *answer) {
    if (question.size > MAX_QUESTION) return UNSURE;
    char text[MAX_QUESTION + 1];
    text[0] = method[0];
    memcpy(text + 1, question.at, question.size);
    Span key = {text, question.size + 1};
    uint32_t hash = hash_of(key, self->seed);
    Entry *entry = table_find(&self->questions, key, hash);
    if (entry) {
        *answer = (Span){self->answers.at + (entry->value >> 32), (uint32_t)entry->value};
        return DONE;
    }
    if (self->questions.entry_bytes + self->answers.size > MAX_REMEMBERED) {
        table_clear(&self->questions);
        self->answers.size = 0;
    }
    if (ask(self, method, question, answer) == FAILED) return FAILED;
    if (!(entry = table_enter(&self->questions, key, hash))) return out_of_memory(self);
    entry->value = (uint64_t)(answer->at - self->answers.at) << 32 | answer->size;
    return DONE;
}

/* ---- Time: Python says when the local day began in UTC, and the clock is added to that. */

static Outcome read_time(Scanner *self, Line *line) {
    size_t size = line->stamp.size, start = line->web ? 12 : 11;
    if (size < start + 9 || size > MAX_STAMP) return UNSURE;
    const char *clock = line->stamp.at + start, *fraction = "000";
    int hour = two_digits(clock), minute = two_digits(clock + 3);
    if (hour > 23 || minute > 59 || two_digits(clock + 6) > 59 || clock[2] != ':' || clock[5] != ':')
        return UNSURE;

    char stamp[MAX_STAMP + 1];
    memcpy(stamp, line->stamp.at, size);
    memcpy(stamp + start, "00:00:00", 8);
    if (clock[8] == '.') {
        fraction = clock + 9;
        if (size < start + 12 || two_digits(fraction) > 99 || !is_digit(fraction[2])) return UNSURE;
        memcpy(stamp + start + 9, "000", 3);
    }
    stamp[size] = line->web;
    if (!same((Span){stamp, size + 1}, (Span){self->last_stamp, self->last_stamp_size})) {
        Span answer;
        const char *method = line->web ? "web_midnight" : "resolver_midnight";
        if (recall(self, method, (Span){stamp, size}, &answer) == FAILED) return FAILED;
        if (answer.size != sizeof self->midnight) return UNSURE;
        memcpy(self->midnight, answer.at, answer.size);
        memcpy(self->last_stamp, stamp, self->last_stamp_size = size + 1);
    }
    minute += (hour + two_digits(self->midnight + 11)) * 60 + two_digits(self->midnight + 14);
    line->field[DATE] = (Span){minute < 24 * 60 ? self->midnight : self->midnight + 16, 10};
    if (self->wanted & 1 << TIME) {
        hour = minute / 60 % 24, minute %= 60;
        char rest[] = {'T', '0' + hour / 10, '0' + hour % 10, ':', '0' + minute / 10,
                       '0' + minute % 10, ':', clock[6], clock[7], '.',
                       fraction[0], fraction[1], fraction[2], 'Z'};
        memcpy(self->time, line->field[DATE].at, 10);
        memcpy(self->time + 10, rest, sizeof rest);
        line->field[TIME] = (Span){self->time, sizeof self->time};
    }
    return DONE;
}

/* ---- The DOI, or a web request's path. */

static inline char lower(char c) { return (char)(c | ((uint8_t)(c - 'A') < 26) << 5); }

static inline int hex_digit(char c) {
    return is_digit(c) ? c - '0' : (uint8_t)(lower(c) - 'a') < 6 ? lower(c) - 'a' + 10 : -1;
}

typedef uint8_t Lanes __attribute__((vector_size(16), aligned(1)));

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

static Outcome read_item(Scanner *self, Line *line) {
    if (!reserve(&self->item, line->item.size + sizeof(Lanes))) return out_of_memory(self);
    char *text = self->item.at;
    size_t size = line->item.size;
    bool plain = copy_plain(text, line, self->limit);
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
    if (self->wanted & 1 << PREFIX) {
        const char *slash = memchr(text, '/', size);
        line->field[PREFIX] = span(text, slash ? slash : text);
    }
    return plain || is_clean(line->field[DOI]) ? DONE : UNSURE;
}

/* ---- The referrer. */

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

/* An ordinary host is ASCII labels, the last starting with a letter, and no punycode. Two of them
 * are of one kind if they share their longest listed name and have as many labels before it
 * (none, one, or more), so Python sees a few thousand hosts however many there are. */
static Outcome read_ordinary_host(Scanner *self, Line *line, Cursor cursor, bool secure) {
    char *host = self->host;
    uint8_t starts[MAX_HOST + 2];
    starts[0] = 0;
    size_t size = 0, labels = 1;
    for (; cursor.at < cursor.end; cursor.at++) {
        char c = lower(*cursor.at);
        if ((uint8_t)(c - 'a') >= 26 && !is_digit(c)) {
            if (c == '.' && starts[labels - 1] != size) starts[labels++] = (uint8_t)(size + 1);
            else if (c == '-' && size >= 3 && !memcmp(host + size - 3, "xn-", 3)) return UNSURE;
            else if (c != '-' && c != '_') break;
        }
        if (size == MAX_HOST) return UNSURE;
        host[size++] = c;
    }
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
    if (!(self->wanted & 1 << PATH)) return DONE;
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
        if (slash < cursor.end && !(self->wanted & 1 << PATH)) referrer = span(referrer.at, slash + 1);
    }
    Outcome outcome = recall(self, "origin_columns", referrer, &answer);
    if (outcome == DONE) split_columns(answer, line->field);
    return outcome;
}

/* ---- Success or failure. */

static Outcome read_fate(Scanner *self, const Line *line, char *fate) {
    Span status = line->field[STATUS], answer;
    if (status.size > 3 || (status.size > 1 && status.at[0] == '0')) return UNSURE;
    int number = 0;
    for (size_t i = 0; i < status.size; i++) number = number * 10 + status.at[i] - '0';
    bool is_path = line->field[DOI].at[0] == '/';
    char *known = &self->known_fates[is_path][number];
    if (!*known) {
        char question[4];
        memcpy(question, status.at, status.size);
        question[status.size] = '/';
        if (ask(self, "fate", (Span){question, status.size + is_path}, &answer) == FAILED) return FAILED;
        if (answer.size != 1) return UNSURE;
        *known = answer.at[0];
        self->answers.size -= answer.size;
    }
    *fate = *known;
    return DONE;
}

/* ---- Lines and blocks. */

static Outcome scan_line(Scanner *self, Span text, char *fate) {
    enum {
        ORIGIN = 1 << CODE | 1 << FULLDOMAIN | 1 << SUBDOMAIN | 1 << DOMAIN_ | 1 << PATH,
        COPIED = 1 << ADDRESS | 1 << ACCESS | 1 << REFERRER | 1 << AGENT,
    };
    Line line;
    Outcome outcome = common_shape(text, &line) ? read_time(self, &line) : UNSURE;
    if (outcome == DONE) outcome = read_item(self, &line);
    if (outcome == DONE) outcome = read_fate(self, &line, fate);
    if (outcome == DONE && self->wanted & ORIGIN) outcome = read_referrer(self, &line);
    if (outcome != DONE) return outcome;
    for (unsigned copied = self->wanted & COPIED; copied; copied &= copied - 1)
        if (!is_clean(line.field[__builtin_ctz(copied)])) return UNSURE;

    size_t size = self->field_count;
    for (size_t i = 0; i < self->field_count; i++) size += line.field[self->fields[i]].size;
    if (size > (size_t)self->max_event) return UNSURE;
    if (!reserve(&self->events, size)) return out_of_memory(self);
    Buffer events = self->events;
    for (size_t i = 0; i < self->field_count; i++) {
        put(&events, line.field[self->fields[i]]);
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
    for (; at < end && outcome == DONE; lines++) {
        Span text = span(at, find(at, end, '\n'));
        char fate = 0;
        outcome = reserve(&self->fates, 1) ? scan_line(self, text, &fate) : out_of_memory(self);
        if (outcome != FAILED) put_byte(&self->fates, outcome == DONE ? fate : 0);
        if (outcome == UNSURE) outcome = hand_back(self, read_line, text, lines);
        at += text.size + 1;
    }
    enter_python(self);
    self->busy = false;
    if (outcome == FAILED) return NULL;
    return Py_BuildValue("NN", to_bytes(contents(&self->events)), to_bytes(contents(&self->fates)));
}

static PyObject *Scanner_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *rules, *numbers;
    int raw_doi;
    unsigned long long seed;
    Py_ssize_t max_event;
    if (!PyArg_ParseTuple(args, "OSpKn", &rules, &numbers, &raw_doi, &seed, &max_event)) return NULL;
    Span fields = span_of(numbers);
    bool valid = fields.size && fields.size <= sizeof ((Scanner *)0)->fields;
    for (size_t i = 0; i < fields.size; i++) valid &= (uint8_t)fields.at[i] < FIELD_COUNT;
    if (!valid) return PyErr_Format(PyExc_ValueError, "bad field numbers");
    Scanner *self = (Scanner *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    self->rules = Py_NewRef(rules);
    self->seed = seed;
    self->max_event = max_event;
    self->raw_doi = raw_doi;
    memcpy(self->fields, fields.at, self->field_count = fields.size);
    for (size_t i = 0; i < fields.size; i++) self->wanted |= 1u << self->fields[i];
    return (PyObject *)self;
}

static void Scanner_dealloc(Scanner *self) {
    Py_DECREF(self->rules);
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
    .tp_methods = (PyMethodDef[]){{"scan", (PyCFunction)Scanner_scan, METH_VARARGS, NULL}, {0}},
};

PyMODINIT_FUNC PyInit__scanner(void) {
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_scanner", .m_size = -1};
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddType(module, &ScannerType) < 0) Py_CLEAR(module);
    return module;
}
