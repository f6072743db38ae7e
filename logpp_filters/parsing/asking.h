/* The scanner's state, and how it asks Python's Rules and remembers the answers. */
#pragma once

#include "matching.h"
#include "shapes.h"

#include <arpa/inet.h>

enum { MAX_REMEMBERED = 8 << 20, MAX_QUESTION = 2048, MAX_STAMP = 48, MAX_ZONE = 40, MAX_HOST = 253 };

typedef enum { DONE, SKIPPED, REJECTED, UNSURE, FAILED } Outcome;

/* The same order as Action in layouts.py. Headers and comments are left to Python. */
enum { RESOLVER, WEB, DATASET, PEEL, JSON, HEADER, SHARED_HEADER, COMMENT, LOOSE, REFUSAL };

typedef struct {
    int action, escapes;
    Program program;
    Span sources;
} Layout;

enum { MOST_ANSWERS = 1 << 10, MONTH_SIZE = 7, ADDRESS_SIZE = 16, NETWORK_SIZE = 2 * ADDRESS_SIZE };

/* Python's answers about agents. They are numbered from 1 as they first appear. See clients.h. */
typedef struct {
    struct { char text[MONTH_SIZE + STEP_SLACK]; size_t size; } answers[MOST_ANSWERS];
    int count;
    uint64_t *agents; /* Each entry is 0, or an agent's hash with its answer's number in the last bits. */
    size_t agent_count, capacity;
} Clients;

typedef struct {
    PyObject_HEAD
    PyObject *rules, *networks;
    PyThreadState *thread; /* Set while a scan runs without the GIL. */
    uint64_t seed;
    uint8_t fields[64];
    size_t field_count;
    uint64_t wanted; /* A bit for each field. */
    int slot_count;
    bool raw_doi, trust_forwarded, resolver_first, busy;
    Table questions; /* Each value is the offset and size of an answer. */
    Buffer answers;
    Table names; /* Names that suffix rules mention. Each value holds three Splits. */
    uint64_t name_marks[1024]; /* A Bloom filter over `names`, small enough for the processor's cache. */
    Buffer no_origin; /* Python's answer for an empty referrer, which half of all lines have. */
    Span no_origin_fields[PATH + 1]; /* That answer, split into columns. */
    Clients clients;
    char last_stamp[MAX_STAMP + MAX_ZONE + 1], midnight[26], time[24], host[MAX_HOST];
    char codes[2]; /* The referrer codes for http and https. 0 until asked. */
    size_t last_stamp_size;
    char known_fates[2][1000]; /* By whether the line is a web server's, and by status. 0 until asked. */
    Py_ssize_t max_event;
    const char *limit; /* The end of the block. */
    Buffer item, events, fates, scratch;
    PyObject *loaded, *json_answer; /* `loaded` keeps alive the bytes that the layouts point into. */
    Layout *layouts;
    size_t layout_count;
    Table keys; /* The known keys of JSON, with their numbers. */
    int telling_keys;
    Matcher matcher;
} Scanner;

static inline bool is_wanted(const Scanner *self, int slot) { return self->wanted >> slot & 1; }

typedef uint8_t Lanes __attribute__((vector_size(16), aligned(1)));

/* Where readable memory ends after a text, which lies either in the block or in scratch. */
static inline const char *readable_end(const Scanner *self, Span text) {
    bool is_scratch = (uintptr_t)text.at - (uintptr_t)self->scratch.at < self->scratch.size;
    return is_scratch ? self->scratch.at + self->scratch.capacity : self->limit;
}

/* The number of labels in a host's domain: 2 for www.example.org. Python is asked about one host,
 * and the answer holds for every host of its kind; see origins.h. 0 until asked. */
typedef uint8_t Split;

static void enter_python(Scanner *self) { PyEval_RestoreThread(self->thread); }
static void leave_python(Scanner *self) { self->thread = PyEval_SaveThread(); }

static Outcome out_of_memory(Scanner *self) {
    enter_python(self);
    PyErr_NoMemory();
    leave_python(self);
    return FAILED;
}

/* Call a method of Rules, and append its answer to self->answers. The method "" is json_answer. */
static Outcome ask(Scanner *self, const char *method, Span question, Span *answer) {
    enter_python(self);
    Py_ssize_t size = (Py_ssize_t)question.size;
    PyObject *reply = *method ? PyObject_CallMethod(self->rules, method, "y#", question.at, size)
                              : PyObject_CallFunction(self->json_answer, "y#", question.at, size);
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

/* Whether an address lies in these networks. Anything but a plain IP address is left to Python. */
static Outcome is_in_networks(Span networks, Span text, bool *is_in) {
    char plain[INET6_ADDRSTRLEN] = {0}, address[ADDRESS_SIZE] = "\0\0\0\0\0\0\0\0\0\0\xff\xff";
    if (!text.size || text.size >= sizeof plain || memchr(text.at, 0, text.size)) return UNSURE;
    memcpy(plain, text.at, text.size);
    if (inet_pton(AF_INET, plain, address + 12) != 1 && inet_pton(AF_INET6, plain, address) != 1) return UNSURE;
    if (!memcmp(address, "\0\x64\xff\x9b", 4)) return UNSURE; /* NAT64 */
    size_t low = 0, high = networks.size / NETWORK_SIZE; /* Networks before `low` start at or below the address. */
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (memcmp(networks.at + middle * NETWORK_SIZE, address, ADDRESS_SIZE) <= 0) low = middle + 1;
        else high = middle;
    }
    *is_in = low && memcmp(address, networks.at + low * NETWORK_SIZE - ADDRESS_SIZE, ADDRESS_SIZE) <= 0;
    return DONE;
}

/* Like ask(), but answers are cached. The answer is valid until the next question.
 * The cache knows a method by its first letter, so the cached methods must start differently. */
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
