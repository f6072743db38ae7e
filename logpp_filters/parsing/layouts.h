/* A line through the layouts that tuning.py gives, in their order. reader.py defines it. */
#pragma once

#include "datasets.h"
#include "json.h"

enum { MOST_WRAPPERS = 4, SCRATCH_PER_BYTE = 8, SLACK = 1024, DIAGNOSED = 1 << 13 };

/* Read the line. If it is a wrapper, put the inner line in the slot LINE. REJECTED means that no
 * loaded layout fits. */
static Outcome read_layer(Scanner *self, Span text, Line *line, bool *is_wrapper) {
    if (!text.size) return UNSURE;
    char first = text.at[0], last = text.at[text.size - 1]; /* bare() may take these off. */
    if (!first || first == '\xef' || last == ' ' || last == '\t' || last == '\r') return UNSURE;
    const Layout *end = self->layouts + self->layout_count;
    for (const Layout *layout = self->layouts; layout < end && layout->action < LOOSE; layout++) {
        if (layout->action == RESOLVER && resolver_shape(text, line)) return DONE;
        Match found = match(&self->matcher, &layout->program, text);
        if (found == NO_MATCH) continue;
        if (found == GAVE_UP || layout->action == RESOLVER || layout->action > JSON) return UNSURE;
        for (int slot = 0; slot < self->slot_count; slot++) line->field[slot] = TEXT("");
        *is_wrapper = layout->action == PEEL;
        Outcome outcome = DONE;
        if (layout->action == JSON) outcome = read_json(self, text, line->field, is_wrapper);
        else if (!fill_slots(self, layout->sources, layout->escapes, NULL, line->field)) outcome = UNSURE;
        if (outcome != DONE || *is_wrapper) return outcome;
        return layout->action == DATASET ? read_dataset(self, line) : read_web(self, line);
    }
    return REJECTED;
}

/* Find why no layout fits a line. Python loads the refusals only together with every layout. */
static Outcome last_resort(Scanner *self, const Span *layers, int innermost, char *fate) {
    if (layers[innermost].size > DIAGNOSED) return UNSURE;
    for (const Layout *layout = self->layouts; layout < self->layouts + self->layout_count; layout++) {
        if (layout->action < LOOSE) continue;
        for (int layer = layout->action == LOOSE ? 0 : innermost; layer <= innermost; layer++) {
            Match found = match(&self->matcher, &layout->program, layers[layer]);
            if (found == NO_MATCH) continue;
            if (found == GAVE_UP || layout->action == LOOSE) return UNSURE;
            *fate = layout->sources.at[0];
            return REJECTED;
        }
    }
    return UNSURE;
}

static Outcome read_layouts(Scanner *self, Span text, Line *line, char *fate) {
    self->scratch.size = 0;
    if (self->resolver_first && resolver_shape(text, line)) return DONE;
    if (!self->layout_count) return UNSURE;
    if (!reserve(&self->scratch, SCRATCH_PER_BYTE * text.size + SLACK)) return out_of_memory(self);
    Span layers[MOST_WRAPPERS + 1];
    for (int wrappers = 0; wrappers <= MOST_WRAPPERS; wrappers++) {
        bool is_wrapper = false;
        Outcome outcome = read_layer(self, layers[wrappers] = text, line, &is_wrapper);
        if (outcome == REJECTED) return last_resort(self, layers, wrappers, fate);
        if (outcome != DONE || !is_wrapper) return outcome;
        text = line->field[LINE];
        if (text.size && text.at[text.size - 1] == '\n') text.size--;
        if (text.size && text.at[text.size - 1] == '\r') text.size--;
        if (holds(text, '\n')) break;
    }
    return UNSURE;
}

static PyObject *Scanner_load(Scanner *self, PyObject *args) {
    PyObject *layouts, *keys, *answer;
    int telling;
    if (!PyArg_ParseTuple(args, "O!O!iO", &PyTuple_Type, &layouts, &PyTuple_Type, &keys, &telling, &answer))
        return NULL;
    if (PyTuple_GET_SIZE(keys) > MOST_KEYS) return PyErr_Format(PyExc_ValueError, "too many keys");
    self->layout_count = 0;
    Layout *loaded = realloc(self->layouts, (PyTuple_GET_SIZE(layouts) + 1) * sizeof(Layout));
    if (!loaded) return PyErr_NoMemory();
    self->layouts = loaded;
    Py_XSETREF(self->json_answer, Py_NewRef(answer));
    Py_XSETREF(self->loaded, Py_NewRef(layouts));
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(layouts); i++) {
        PyObject *steps, *classes, *sources;
        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(layouts, i), "iiSSS", &loaded[i].action, &loaded[i].escapes,
                              &steps, &classes, &sources))
            return NULL;
        loaded[i].program = (Program){(const Step *)span_of(steps).at, (const uint8_t *)span_of(classes).at};
        loaded[i].sources = span_of(sources);
    }
    table_clear(&self->keys);
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(keys); i++) {
        if (!PyBytes_AsString(PyTuple_GET_ITEM(keys, i))) return NULL;
        Span key = span_of(PyTuple_GET_ITEM(keys, i));
        Entry *entry = table_enter(&self->keys, key, hash_of(key, self->seed));
        if (!entry) return PyErr_NoMemory();
        entry->value = (uint64_t)i;
    }
    self->telling_keys = telling;
    self->layout_count = (size_t)PyTuple_GET_SIZE(layouts);
    Py_RETURN_NONE;
}
