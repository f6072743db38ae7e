/* Sorted clicks to marked events. judging.py defines it, and gives it every length and word. */
#include "cells.h"

enum { NETWORK = 12, LEAST_GENERATION = 1 << 12 };
/* What becomes of a click. The first four are the places of their words in _Words. */
enum { COUNTED, DOUBLED, FLOOD, MONITOR, NO_CLICK, FATES };

typedef struct {
    size_t start, size; /* In the judge's text. */
    int64_t ms;
    int fate;
} Click;

typedef struct {
    PyObject_HEAD
    Py_ssize_t hidden, local_hour, period_size, method_end;
    long long double_click, next_range;
    PyObject *words[NO_CLICK], *machine; /* Without flags, the words are empty. */
    uint64_t seed;
    Buffer text, clicks, out; /* The recent clicks. A later one may yet repeat any but the first `settled`. */
    size_t passed, settled;   /* `passed` clicks came before the recent ones. */
    /* Each digest's last click, numbered from the very first. A table cannot forget entries, so a
     * new one is begun now and then, and the one before it is kept too. */
    Table latest, earlier, seen;
    int64_t begun;
    char period[TIME_SIZE];
    Py_ssize_t fates[FATES], unique, machines;
    bool is_counting;
    Table origins; /* Each one's requests, if it counts. Otherwise those that flood. */
    Py_ssize_t requests;
    Table monitors, runs, last_runs; /* Their keys are a click's watch digest and origin. */
    long long number;
} Judge;

/* milliseconds() in clicks.py, from another origin. */
static inline int64_t milliseconds(const char *at) {
    int month = two_digits(at + 5), year = two_digits(at) * 100 + two_digits(at + 2) + 400 - (month < 3);
    int64_t day = 365L * year + year / 4 - year / 100 + year / 400 + (153 * ((month + 9) % 12) + 2) / 5 + two_digits(at + 8);
    int ms = two_digits(at + 17) * 1000 + two_digits(at + 20) * 10 + at[22] - '0';
    return ((day * 24 + two_digits(at + 11)) * 60 + two_digits(at + 14)) * 60000 + (ms < 59999 ? ms : 59999);
}

static inline Entry *enter(Judge *self, Table *table, Span key) { return table_enter(table, key, hash_of(key, self->seed)); }

static inline int fate_of(Judge *self, Span digest, Span origin, int traits) {
    if (digest.at[DIGEST - 1] == ' ') return NO_CLICK; /* In place of a digest, it has a padded reason. */
    if (self->is_counting) return COUNTED;
    Span watch = {origin.at - WATCH, WATCH + ORIGIN};
    if (self->monitors.count && table_find(&self->monitors, watch, hash_of(watch, self->seed))) return MONITOR;
    if (traits & IS_TOOL || !self->origins.count) return COUNTED;
    return table_find(&self->origins, origin, hash_of(origin, self->seed)) ? FLOOD : COUNTED;
}

static inline bool add_to_census(Judge *self, Span origin, int traits) {
    self->requests++;
    if (traits & IS_TOOL) return true;
    Entry *entry = enter(self, &self->origins, origin);
    return entry && ++entry->value;
}

static inline bool add_to_runs(Judge *self, Span text, uint32_t hash) {
    Span watch = {text.at + text.size - TAIL, WATCH + ORIGIN};
    if (watch.at[-1] == ' ') return true;
    Entry *entry = table_enter(&self->runs, watch, hash);
    if (!entry || entry->value) return entry;
    const Entry *last = table_find(&self->last_runs, watch, hash);
    entry->value = last ? last->value + 1 : 1;
    return true;
}

static bool take_click(Judge *self, Span text) {
    size_t number = self->passed + self->clicks.size / sizeof(Click);
    Span origin = {text.at + text.size - ORIGIN - 1, ORIGIN}, digest = {origin.at - WATCH - DIGEST, DIGEST};
    int traits = origin.at[ORIGIN];
    Click click = {self->text.size, text.size, milliseconds(text.at), fate_of(self, digest, origin, traits)};
    if (!reserve(&self->text, text.size) || !reserve(&self->clicks, sizeof click)) return false;
    put(&self->text, text);
    put(&self->clicks, (Span){(const char *)&click, sizeof click});
    if (click.fate != COUNTED) return true;
    if (self->latest.count >= LEAST_GENERATION && click.ms - self->begun > self->next_range) {
        Table spare = self->earlier;
        table_empty(&spare);
        self->earlier = self->latest, self->latest = spare, self->begun = click.ms;
    }
    uint32_t hash = hash_of(digest, self->seed);
    Entry *entry = table_enter(&self->latest, digest, hash);
    if (!entry) return false;
    const Entry *last = entry->value ? entry : table_find(&self->earlier, digest, hash);
    Click *before = last && last->value > self->passed ? (Click *)self->clicks.at + (last->value - 1 - self->passed) : NULL;
    entry->value = number + 1;
    if (before && click.ms - before->ms <= (traits & IS_RANGE ? self->next_range : self->double_click))
        before->fate = DOUBLED;
    else if (traits & IS_ITEM && self->is_counting) return add_to_census(self, origin, traits);
    return true;
}

static bool write_event(Judge *self, const Click *click) {
    const char *at = self->text.at + click->start, *end = at + click->size;
    Span word = span_of(self->words[COUNTED]), machine = span_of(self->machine);
    bool is_first = false;
    self->fates[click->fate]++;
    if (click->fate == COUNTED) {
        const char *hidden = end - self->hidden, *time = self->local_hour ? hidden : at;
        if (memcmp(self->period, time, (size_t)self->period_size)) table_empty(&self->seen);
        memcpy(self->period, time, (size_t)self->period_size);
        size_t before = self->seen.count;
        if (!enter(self, &self->seen, (Span){hidden + self->local_hour, DIGEST})) return false;
        self->unique += is_first = self->seen.count > before;
        self->machines += !memcmp(end - self->method_end - machine.size, machine.at, machine.size);
    } else if (!word.size) {
        return true;
    } else {
        const char *digest = end - TAIL - DIGEST;
        word = click->fate == NO_CLICK ? span(digest, find(digest, end, ' ')) : span_of(self->words[click->fate]);
    }
    if (!reserve(&self->out, click->size + word.size + 3)) return false;
    put(&self->out, span(at + TIME_SIZE + 1, end - self->hidden));
    put_byte(&self->out, is_first ? '1' : '0');
    if (word.size) put_byte(&self->out, '\t'), put(&self->out, word);
    put_byte(&self->out, '\n');
    return true;
}

/* Finish with the clicks that no later one can repeat, or at the end with all of them. */
static bool settle(Judge *self, bool is_end, bool writes) {
    Click *clicks = (Click *)self->clicks.at;
    size_t count = self->clicks.size / sizeof(Click), done = self->settled;
    for (; done < count && (is_end || clicks[done].ms < clicks[count - 1].ms - self->next_range); done++) {
        if (!writes) continue;
        const Click *soon = &clicks[done + BATCH < count ? done + BATCH : done];
        Span use = {self->text.at + soon->start + soon->size - self->hidden + self->local_hour, DIGEST};
        fetch_slot(&self->seen, hash_of(use, self->seed));
        if (!write_event(self, &clicks[done])) return false;
    }
    if ((self->settled = done) <= count / 2) return true; /* Moving the others does not pay yet. */
    size_t start = done < count ? clicks[done].start : self->text.size;
    memmove(self->text.at, self->text.at + start, self->text.size -= start);
    memmove(clicks, clicks + done, self->clicks.size -= done * sizeof(Click));
    for (size_t n = 0; n < count - done; n++) clicks[n].start -= start;
    self->passed += done, self->settled = 0;
    return true;
}

static bool take_block(Judge *self, PyObject *block, bool is_end, bool writes) {
    bool takes = writes || self->is_counting;
    size_t least = TIME_SIZE + 1 + (size_t)self->method_end + DAY_SIZE + 1;
    bool room = true, sound = true;
    self->out.size = 0;
    Py_BEGIN_ALLOW_THREADS
    for (Span rest = span_of(block); room && sound && rest.size;) {
        Row rows[BATCH];
        uint32_t hashes[BATCH];
        int count = 0;
        for (; rest.size && count < BATCH; count++) {
            if (!(sound = read_row(next_line(&rest), &rows[count]) && rows[count].key.size >= least)) break;
            Span *click = &rows[count].key;
            click->size -= DAY_SIZE + 1;
            const char *tail = click->at + click->size - TAIL;
            if (!writes) {
                hashes[count] = hash_of((Span){tail, WATCH + ORIGIN}, self->seed);
                fetch_slot(&self->runs, hashes[count]), fetch_slot(&self->last_runs, hashes[count]);
            }
            uint32_t hash = takes ? hash_of((Span){tail - DIGEST, DIGEST}, self->seed) : 0;
            fetch_slot(&self->latest, hash), fetch_slot(&self->earlier, hash);
        }
        for (int n = 0; room && !writes && n < count; n++) room = add_to_runs(self, rows[n].key, hashes[n]);
        for (int n = 0; takes && n < count; n++)
            for (uint64_t times = 0; room && times < rows[n].count; times++) room = take_click(self, rows[n].key);
    }
    room = room && settle(self, is_end, writes);
    Py_END_ALLOW_THREADS
    return sound ? room || PyErr_NoMemory() : PyErr_Format(PyExc_ValueError, "not a click") != NULL;
}

static PyObject *Judge_marked(Judge *self, PyObject *args) {
    PyObject *block;
    int is_end;
    bool fine = PyArg_ParseTuple(args, "Sp", &block, &is_end) && take_block(self, block, is_end, true);
    return fine ? to_bytes(contents(&self->out)) : NULL;
}

static PyObject *Judge_count(Judge *self, PyObject *args) {
    PyObject *block;
    int for_floods;
    if (!PyArg_ParseTuple(args, "Sp", &block, &for_floods)) return NULL;
    self->is_counting = for_floods;
    return take_block(self, block, false, false) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *Judge_tireless(Judge *self, PyObject *args) {
    long long number;
    unsigned long long least;
    PyObject *found = PyArg_ParseTuple(args, "LK", &number, &least) ? PyList_New(0) : NULL;
    if (found && number != self->number) {
        Table spare = self->last_runs;
        table_empty(&spare);
        if (number != self->number + 1) table_empty(&self->runs);
        self->last_runs = self->runs, self->runs = spare, self->number = number;
    }
    for (EntryWalk walk = {.table = &self->last_runs}; found && walk_on(&walk);) {
        if (walk.entry->value < least) continue;
        PyObject *watch = to_bytes(key_of(walk.entry));
        if (!watch || PyList_Append(found, watch)) Py_CLEAR(found);
        Py_XDECREF(watch);
    }
    return found;
}

static PyObject *Judge_census(Judge *self, PyObject *args) {
    unsigned long long busy_above;
    PyObject *busy = PyArg_ParseTuple(args, "K", &busy_above) ? PyList_New(0) : NULL;
    Table networks = {0};
    bool fine = busy, is_any_busy = false;
    for (EntryWalk walk = {.table = &self->origins}; fine && walk_on(&walk);) {
        Entry *network = enter(self, &networks, (Span){walk.entry->key, NETWORK});
        if ((fine = network || PyErr_NoMemory())) is_any_busy |= (network->value += walk.entry->value) > busy_above;
    }
    for (EntryWalk walk = {.table = &self->origins}; fine && is_any_busy && walk_on(&walk);) {
        Span network = {walk.entry->key, NETWORK};
        if (table_find(&networks, network, hash_of(network, self->seed))->value <= busy_above) continue;
        PyObject *pair = Py_BuildValue("Nn", to_bytes(key_of(walk.entry)), (Py_ssize_t)walk.entry->value);
        fine = pair && !PyList_Append(busy, pair);
        Py_XDECREF(pair);
    }
    PyObject *census = fine ? Py_BuildValue("nO", self->requests, busy) : NULL;
    Py_XDECREF(busy);
    table_clear(&networks), table_empty(&self->origins);
    self->requests = 0;
    return census;
}

static bool refill(Judge *self, Table *table, PyObject *keys) {
    table_empty(table);
    for (Py_ssize_t n = 0; n < PyList_GET_SIZE(keys); n++) {
        if (!PyBytes_AsString(PyList_GET_ITEM(keys, n))) return false;
        if (!enter(self, table, span_of(PyList_GET_ITEM(keys, n)))) return PyErr_NoMemory();
    }
    return true;
}

static PyObject *Judge_drop(Judge *self, PyObject *args) {
    PyObject *flooding, *monitors;
    bool fine = PyArg_ParseTuple(args, "O!O!", &PyList_Type, &flooding, &PyList_Type, &monitors) &&
                refill(self, &self->origins, flooding) && refill(self, &self->monitors, monitors);
    return fine ? Py_NewRef(Py_None) : NULL;
}

static PyObject *Judge_figures(Judge *self, PyObject *Py_UNUSED(args)) {
    const Py_ssize_t *fates = self->fates;
    return Py_BuildValue("nnnnn", fates[COUNTED], self->unique, self->machines, fates[FLOOD], fates[MONITOR]);
}

static PyObject *Judge_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    Judge given = {0};
    unsigned long long seed;
    if (!PyArg_ParseTuple(args, "(nnnnLL)(SSSS)SK", &given.hidden, &given.local_hour, &given.period_size, &given.method_end,
                          &given.double_click, &given.next_range, &given.words[COUNTED], &given.words[DOUBLED],
                          &given.words[FLOOD], &given.words[MONITOR], &given.machine, &seed))
        return NULL;
    if (given.local_hour < 0 || given.hidden < given.local_hour + DIGEST + TAIL || given.method_end < given.hidden ||
        given.period_size < 0 || given.period_size > TIME_SIZE || span_of(given.machine).size > TIME_SIZE)
        return PyErr_Format(PyExc_ValueError, "bad sizes");
    Judge *self = (Judge *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    given.ob_base = self->ob_base, given.seed = seed;
    *self = given;
    for (int fate = 0; fate < NO_CLICK; fate++) Py_INCREF(self->words[fate]);
    Py_INCREF(self->machine);
    return (PyObject *)self;
}

static void Judge_dealloc(Judge *self) {
    for (int fate = 0; fate < NO_CLICK; fate++) Py_DECREF(self->words[fate]);
    Py_DECREF(self->machine);
    table_clear(&self->latest), table_clear(&self->earlier), table_clear(&self->seen), table_clear(&self->origins);
    table_clear(&self->monitors), table_clear(&self->runs), table_clear(&self->last_runs);
    free(self->text.at), free(self->clicks.at), free(self->out.at);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject JudgeType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Judge",
    .tp_basicsize = sizeof(Judge),
    .tp_new = Judge_new,
    .tp_dealloc = (destructor)Judge_dealloc,
    .tp_methods = (PyMethodDef[]){{"marked", (PyCFunction)Judge_marked, METH_VARARGS, NULL},
                                  {"count", (PyCFunction)Judge_count, METH_VARARGS, NULL},
                                  {"tireless", (PyCFunction)Judge_tireless, METH_VARARGS, NULL},
                                  {"census", (PyCFunction)Judge_census, METH_VARARGS, NULL},
                                  {"drop", (PyCFunction)Judge_drop, METH_VARARGS, NULL},
                                  {"figures", (PyCFunction)Judge_figures, METH_NOARGS, NULL},
                                  {0}},
};
