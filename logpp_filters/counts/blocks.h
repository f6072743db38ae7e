/* A block of sorted rows, written and read. blocks.py gives the format. */
#pragma once

#include "../streams/bytes.h"

enum { SLACK = 32 }; /* Room after a key, so that short ones are copied in one fixed step. */

typedef struct {
    Buffer out, first;
} Writer;

typedef struct {
    Span rest;
    Buffer key;
    uint64_t shared, attempts, failures;
} Reader;

typedef enum { NO_ROOM = -2, DAMAGED = -1, ENDED = 0, READ = 1 } Step;

static inline size_t shared_bytes(Span a, Span b) {
    size_t most = a.size < b.size ? a.size : b.size, at = 0;
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    for (; at + 8 <= most; at += 8) {
        uint64_t differing = load64(a.at + at) ^ load64(b.at + at);
        if (differing) return at + (size_t)__builtin_ctzll(differing) / 8;
    }
#endif
    while (at < most && a.at[at] == b.at[at]) at++;
    return at;
}

static inline void put_number(Buffer *out, uint64_t value) {
    for (; value > 127; value >>= 7) put_byte(out, (char)(value | 128));
    put_byte(out, (char)value);
}

/* Write a row whose key shares so many bytes with the key before it. */
static inline bool write_row(Writer *writer, size_t shared, const Buffer *key, uint64_t attempts, uint64_t failures) {
    if (!reserve(&writer->out, key->size + 40)) return false;
    if (!writer->out.size && !assign(&writer->first, contents(key))) return false;
    Buffer out = writer->out;
    if (!out.size) shared = 0;
    put_number(&out, shared);
    put_number(&out, key->size - shared);
    put_in_steps(&out, (Span){key->at + shared, key->size - shared});
    put_number(&out, attempts << 1 | (failures > 0));
    if (failures) put_number(&out, failures);
    writer->out.size = out.size;
    return true;
}

static inline PyObject *take_block(Writer *writer) {
    Span rows = contents(&writer->out);
    writer->out.size = 0;
    return Py_BuildValue("NN", to_bytes(contents(&writer->first)), to_bytes(rows));
}

static inline void free_writer(Writer *writer) {
    free(writer->out.at);
    free(writer->first.at);
}

static inline bool take_number(Span *rest, uint64_t *value) {
    if (__builtin_expect(rest->size && (uint8_t)*rest->at < 128, 1)) {
        *value = (uint8_t)*rest->at++;
        rest->size--;
        return true;
    }
    *value = 0;
    for (int shift = 0; rest->size && shift < 63; shift += 7) {
        uint8_t byte = (uint8_t)*rest->at++;
        rest->size--;
        *value |= (uint64_t)(byte & 127) << shift;
        if (byte < 128) return true;
    }
    return false;
}

static inline Step read_next(Reader *reader) {
    Span rest = reader->rest;
    if (!rest.size) return ENDED;
    __builtin_prefetch(rest.at + 128); /* A merge reads more blocks at once than the processor follows. */
    uint64_t shared, size, marked, failures = 0;
    if (!take_number(&rest, &shared) || !take_number(&rest, &size) || shared > reader->key.size ||
        size > rest.size || !(shared + size))
        return DAMAGED;
    reader->key.size = reader->shared = shared;
    if (!reserve(&reader->key, size + SLACK)) return NO_ROOM;
    if (size <= SLACK && rest.size >= SLACK) memcpy(reader->key.at + shared, rest.at, SLACK);
    else memcpy(reader->key.at + shared, rest.at, size);
    reader->key.size += size;
    rest = (Span){rest.at + size, rest.size - size};
    if (!take_number(&rest, &marked) || (marked & 1 && !take_number(&rest, &failures))) return DAMAGED;
    reader->rest = rest;
    reader->attempts = marked >> 1;
    reader->failures = failures;
    return READ;
}

static inline PyObject *raise_for(Step step) {
    return step == NO_ROOM ? PyErr_NoMemory() : PyErr_Format(PyExc_ValueError, "a damaged block");
}

extern PyTypeObject NumberedType;
extern PyMethodDef block_functions[], merge_functions[];
