/* Sorted clicks to marked events. judging.py defines it, and gives it every length and word. */
#include "cells.h"

enum { DIGEST = 32, LEAST_GENERATION = 1 << 12 };

typedef struct {
    size_t start, size; /* In the judge's text. */
    int64_t ms;
    bool stands;
} Click;

typedef struct {
    PyObject_HEAD
    Py_ssize_t digests, period_size, method_end;
    long long double_click;
    PyObject *counted, *doubled, *machine; /* Without flags, the first two are empty. */
    uint64_t seed;
    Buffer text, clicks, out; /* The clicks that a later one may yet repeat. */
    size_t passed;            /* The clicks before those. */
    /* Each digest's last click, numbered from the very first. A table cannot forget entries, so a
     * new one is begun now and then, and the one before it is kept too. */
    Table latest, earlier, seen;
    int64_t begun;
    char period[TIME_SIZE];
    Py_ssize_t kept, unique, machines;
} Judge;

/* milliseconds() in clicks.py, from another origin. */
static inline int64_t milliseconds(const char *at) {
    int month = two_digits(at + 5), year = two_digits(at) * 100 + two_digits(at + 2) + 400 - (month < 3);
    int64_t day = 365L * year + year / 4 - year / 100 + year / 400 + (153 * ((month + 9) % 12) + 2) / 5 + two_digits(at + 8);
    int ms = two_digits(at + 17) * 1000 + two_digits(at + 20) * 10 + at[22] - '0';
    return ((day * 24 + two_digits(at + 11)) * 60 + two_digits(at + 14)) * 60000 + (ms < 59999 ? ms : 59999);
}

static bool take_click(Judge *self, Span text) {
    size_t number = self->passed + self->clicks.size / sizeof(Click);
    Click click = {self->text.size, text.size, milliseconds(text.at), text.at[text.size - 1] != ' '};
    if (!reserve(&self->text, text.size) || !reserve(&self->clicks, sizeof click)) return false;
    put(&self->text, text);
    put(&self->clicks, (Span){(const char *)&click, sizeof click});
    if (!click.stands) return true; /* In place of a digest, it has a padded reason. */
    if (self->latest.count >= LEAST_GENERATION && click.ms - self->begun > self->double_click) {
        Table spare = self->earlier;
        table_empty(&spare);
        self->earlier = self->latest, self->latest = spare, self->begun = click.ms;
    }
    Span digest = {text.at + text.size - DIGEST, DIGEST};
    uint32_t hash = hash_of(digest, self->seed);
    Entry *entry = table_enter(&self->latest, digest, hash);
    if (!entry) return false;
    const Entry *last = entry->value ? entry : table_find(&self->earlier, digest, hash);
    if (last && last->value > self->passed) {
        Click *before = (Click *)self->clicks.at + (last->value - 1 - self->passed);
        before->stands = click.ms - before->ms > self->double_click;
    }
    entry->value = number + 1;
    return true;
}

static bool write_event(Judge *self, const Click *click) {
    const char *at = self->text.at + click->start, *end = at + click->size;
    Span word = span_of(self->counted), machine = span_of(self->machine);
    bool is_first = false;
    if (click->stands) {
        if (memcmp(self->period, at, (size_t)self->period_size)) table_empty(&self->seen);
        memcpy(self->period, at, (size_t)self->period_size);
        Span use = {end - self->digests, DIGEST};
        size_t before = self->seen.count;
        if (!table_enter(&self->seen, use, hash_of(use, self->seed))) return false;
        self->kept++, self->unique += is_first = self->seen.count > before;
        self->machines += !memcmp(end - self->method_end - machine.size, machine.at, machine.size);
    } else if (!word.size) {
        return true;
    } else {
        word = end[-1] == ' ' ? span(end - DIGEST, find(end - DIGEST, end, ' ')) : span_of(self->doubled);
    }
    if (!reserve(&self->out, click->size + word.size + 3)) return false;
    put(&self->out, span(at + TIME_SIZE + 1, end - self->digests));
    put_byte(&self->out, is_first ? '1' : '0');
    if (word.size) put_byte(&self->out, '\t'), put(&self->out, word);
    put_byte(&self->out, '\n');
    return true;
}

/* Write the clicks that no later one can repeat, or at the end all of them. */
static bool settle(Judge *self, bool is_end) {
    Click *clicks = (Click *)self->clicks.at;
    size_t count = self->clicks.size / sizeof(Click), done = 0;
    for (; done < count && (is_end || clicks[done].ms < clicks[count - 1].ms - self->double_click); done++)
        if (!write_event(self, &clicks[done])) return false;
    if (!done) return true;
    size_t start = done < count ? clicks[done].start : self->text.size;
    memmove(self->text.at, self->text.at + start, self->text.size -= start);
    memmove(clicks, clicks + done, self->clicks.size -= done * sizeof(Click));
    for (size_t n = 0; n < count - done; n++) clicks[n].start -= start;
    self->passed += done;
    return true;
}

static PyObject *Judge_marked(Judge *self, PyObject *args) {
    PyObject *block;
    int is_end;
    if (!PyArg_ParseTuple(args, "Sp", &block, &is_end)) return NULL;
    size_t least = TIME_SIZE + 1 + (size_t)self->method_end + DAY_SIZE + 1;
    bool room = true, sound = true;
    self->out.size = 0;
    Py_BEGIN_ALLOW_THREADS
    for (Span rest = span_of(block); room && sound && rest.size;) {
        Row row;
        sound = read_row(next_line(&rest), &row) && row.key.size >= least;
        for (uint64_t n = 0; sound && room && n < row.count; n++)
            room = take_click(self, (Span){row.key.at, row.key.size - DAY_SIZE - 1});
    }
    room = room && settle(self, is_end);
    Py_END_ALLOW_THREADS
    if (!room || !sound) return sound ? PyErr_NoMemory() : PyErr_Format(PyExc_ValueError, "not a click");
    return to_bytes(contents(&self->out));
}

static PyObject *Judge_figures(Judge *self, PyObject *Py_UNUSED(args)) {
    return Py_BuildValue("nnn", self->kept, self->unique, self->machines);
}

static PyObject *Judge_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    Judge given = {0};
    unsigned long long seed;
    if (!PyArg_ParseTuple(args, "nnnLSSSK", &given.digests, &given.period_size, &given.method_end,
                          &given.double_click, &given.counted, &given.doubled, &given.machine, &seed))
        return NULL;
    if (given.digests < DIGEST || given.method_end < given.digests || given.period_size < 0 ||
        given.period_size > TIME_SIZE || span_of(given.machine).size > TIME_SIZE)
        return PyErr_Format(PyExc_ValueError, "bad sizes");
    Judge *self = (Judge *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    given.ob_base = self->ob_base, given.seed = seed;
    *self = given;
    Py_INCREF(self->counted), Py_INCREF(self->doubled), Py_INCREF(self->machine);
    return (PyObject *)self;
}

static void Judge_dealloc(Judge *self) {
    Py_DECREF(self->counted), Py_DECREF(self->doubled), Py_DECREF(self->machine);
    table_clear(&self->latest), table_clear(&self->earlier), table_clear(&self->seen);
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
                                  {"figures", (PyCFunction)Judge_figures, METH_NOARGS, NULL},
                                  {0}},
};
