/* The field `client`. Python classifies each agent, and this file only caches the answers. */
#pragma once

#include "asking.h" /* It brings Python.h, which must come before any system header. */

#include <arpa/inet.h>

enum { ADDRESS_SIZE = 16, NETWORK_SIZE = 2 * ADDRESS_SIZE, MOST_AGENT_SLOTS = 1 << 21 };

/* Whether an address lies in Rules.networks. Anything but a plain IP address is left to Python. */
static Outcome is_in_networks(const Scanner *self, Span text, bool *is_in) {
    char plain[INET6_ADDRSTRLEN] = {0}, address[ADDRESS_SIZE] = "\0\0\0\0\0\0\0\0\0\0\xff\xff";
    if (!text.size || text.size >= sizeof plain || memchr(text.at, 0, text.size)) return UNSURE;
    memcpy(plain, text.at, text.size);
    if (inet_pton(AF_INET, plain, address + 12) != 1 && inet_pton(AF_INET6, plain, address) != 1) return UNSURE;
    Span networks = span_of(self->networks);
    size_t low = 0, high = networks.size / NETWORK_SIZE; /* Networks before `low` start at or below the address. */
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (memcmp(networks.at + middle * NETWORK_SIZE, address, ADDRESS_SIZE) <= 0) low = middle + 1;
        else high = middle;
    }
    *is_in = low && memcmp(address, networks.at + low * NETWORK_SIZE - ADDRESS_SIZE, ADDRESS_SIZE) <= 0;
    return DONE;
}

/* Ask Python for a client's name, and put that name's number in *number. */
static Outcome ask_client(Scanner *self, const char *method, Span question, int *number) {
    Clients *clients = &self->clients;
    Span name;
    if (ask(self, method, question, &name) == FAILED) return FAILED;
    self->answers.size -= name.size;
    int own = 1;
    while (own <= clients->count && !same(name, (Span){clients->names[own].text, clients->names[own].size})) own++;
    if (own == MOST_CLIENTS || name.size > STEP_SLACK) return UNSURE;
    if (own > clients->count) clients->count++, memcpy(clients->names[own].text, name.at, clients->names[own].size = name.size);
    *number = own;
    return DONE;
}

static inline uint64_t *agent_slot(const Clients *clients, uint64_t hash) {
    for (size_t i = hash >> 32;; i++) {
        uint64_t *slot = &clients->agents[i & (clients->capacity - 1)];
        if (!*slot || (*slot ^ hash) < MOST_CLIENTS) return slot;
    }
}

/* Double the table of agents. If it has its largest size already, empty it instead. */
static bool make_room(Clients *clients) {
    uint64_t *old = clients->agents;
    size_t size = clients->capacity, capacity = size == MOST_AGENT_SLOTS ? size : size ? 2 * size : 1024;
    uint64_t *agents = calloc(capacity, sizeof *agents);
    if (!agents) return false;
    clients->agents = agents, clients->capacity = capacity;
    if (capacity == size) clients->agent_count = size = 0;
    for (size_t i = 0; i < size; i++)
        if (old[i]) *agent_slot(clients, old[i]) = old[i];
    free(old);
    return true;
}

/* Hash the line's agent and prefetch its slot, so that the other fields are read during the wait.
 * Agents are long and many, so the table keeps only 61 bits of each agent's seeded hash. */
static inline uint64_t seek_agent(const Scanner *self, const Line *line) {
    if (!line->has_agent) return 0;
    uint64_t hash = long_hash_of(line->field[AGENT], self->seed);
    if (self->clients.agents) __builtin_prefetch(&self->clients.agents[hash >> 32 & (self->clients.capacity - 1)]);
    return hash;
}

static Outcome read_client_kind(Scanner *self, Line *line, uint64_t hash) {
    Clients *clients = &self->clients;
    bool is_barred = false;
    if (span_of(self->networks).size && is_in_networks(self, line->field[ADDRESS], &is_barred) != DONE)
        return UNSURE;
    Outcome outcome = DONE;
    int number = 0;
    if (is_barred || !line->has_agent) {
        int *known = is_barred ? &clients->barred : &clients->unrecorded;
        if (!*known) outcome = ask_client(self, is_barred ? "barred_client" : "unrecorded_client", TEXT(""), known);
        number = *known;
    } else {
        if (2 * clients->agent_count >= clients->capacity && !make_room(clients)) return out_of_memory(self);
        uint64_t *slot = agent_slot(clients, hash);
        if (!*slot && (outcome = ask_client(self, "client_of_agent", line->field[AGENT], &number)) == DONE)
            *slot = hash / MOST_CLIENTS * MOST_CLIENTS + (uint64_t)number, clients->agent_count++;
        number = *slot % MOST_CLIENTS;
    }
    line->field[CLIENT] = (Span){clients->names[number].text, clients->names[number].size};
    return outcome;
}
