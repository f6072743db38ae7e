/* The field `client`. Python says what each agent is, and this only remembers it. */
#pragma once

#include <arpa/inet.h>

#include "asking.h"

enum { ADDRESS_SIZE = 16, NETWORK_SIZE = 2 * ADDRESS_SIZE };

/* Whether an address lies in Rules.networks. Python reads the addresses that are not plain. */
static Outcome is_in_networks(const Scanner *self, Span text, bool *is_in) {
    char plain[INET6_ADDRSTRLEN] = {0}, address[ADDRESS_SIZE] = "\0\0\0\0\0\0\0\0\0\0\xff\xff";
    if (!text.size || text.size >= sizeof plain || memchr(text.at, 0, text.size)) return UNSURE;
    memcpy(plain, text.at, text.size);
    if (inet_pton(AF_INET, plain, address + 12) != 1 && inet_pton(AF_INET6, plain, address) != 1) return UNSURE;
    Span networks = span_of(self->networks);
    size_t low = 0, high = networks.size / NETWORK_SIZE; /* Those before `low` start at or below it. */
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (memcmp(networks.at + middle * NETWORK_SIZE, address, ADDRESS_SIZE) <= 0) low = middle + 1;
        else high = middle;
    }
    *is_in = low && memcmp(address, networks.at + low * NETWORK_SIZE - ADDRESS_SIZE, ADDRESS_SIZE) <= 0;
    return DONE;
}

/* The answer is copied, as the next question may move it. That for no agent is kept. */
static Outcome read_client_kind(Scanner *self, Line *line) {
    bool is_barred = false;
    if (span_of(self->networks).size && is_in_networks(self, line->field[ADDRESS], &is_barred) != DONE)
        return UNSURE;
    bool is_unrecorded = !is_barred && !line->has_agent;
    char *copy = is_unrecorded ? self->unrecorded : self->client;
    Span answer = {NULL, self->unrecorded_size};
    if (!is_unrecorded || !answer.size) {
        Outcome outcome = is_barred       ? recall(self, "barred_client", TEXT(""), &answer)
                          : is_unrecorded ? recall(self, "unrecorded_client", TEXT(""), &answer)
                                          : recall(self, "client_of_agent", line->field[AGENT], &answer);
        if (outcome != DONE) return outcome;
        if (answer.size > MAX_CLIENT) return UNSURE;
        memcpy(copy, answer.at, answer.size);
        if (is_unrecorded) self->unrecorded_size = answer.size;
    }
    line->field[CLIENT] = (Span){copy, answer.size};
    return DONE;
}
