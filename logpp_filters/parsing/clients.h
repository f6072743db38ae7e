/* The field `client`. Python classifies each agent, and this file only caches the answers. */
#pragma once

#include "asking.h"

enum { MOST_AGENT_SLOTS = 1 << 21 };

/* Ask Python about an agent, and put its answer's number in *number. */
static Outcome ask_client(Scanner *self, Span agent, int *number) {
    Clients *clients = &self->clients;
    Span answer;
    if (ask(self, "client_of_agent", agent, &answer) == FAILED) return FAILED;
    self->answers.size -= answer.size;
    int own = 1;
    while (own <= clients->count && !same(answer, (Span){clients->answers[own].text, clients->answers[own].size})) own++;
    if (own == MOST_ANSWERS || answer.size <= MONTH_SIZE || answer.size > MONTH_SIZE + STEP_SLACK) return UNSURE;
    if (own > clients->count) clients->count++, memcpy(clients->answers[own].text, answer.at, clients->answers[own].size = answer.size);
    *number = own;
    return DONE;
}

static inline uint64_t *agent_slot(const Clients *clients, uint64_t hash) {
    for (size_t i = hash >> 32;; i++) {
        uint64_t *slot = &clients->agents[i & (clients->capacity - 1)];
        if (!*slot || (*slot ^ hash) < MOST_ANSWERS) return slot;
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
 * Agents are long and many, so the table keeps only 54 bits of each agent's seeded hash. */
static inline uint64_t seek_agent(const Scanner *self, const Line *line) {
    uint64_t hash = long_hash_of(line->field[AGENT], self->seed);
    if (self->clients.agents) __builtin_prefetch(&self->clients.agents[hash >> 32 & (self->clients.capacity - 1)]);
    return hash;
}

/* Classifier.client() in classifier.py. */
static Outcome read_client_kind(Scanner *self, Line *line, uint64_t hash) {
    static const char robot[STEP_SLACK] = "robot";
    Clients *clients = &self->clients;
    Span networks = span_of(self->networks);
    bool is_listed = false;
    if (networks.size && is_in_networks(networks, line->field[ADDRESS], &is_listed) != DONE) return UNSURE;
    if (2 * clients->agent_count >= clients->capacity && !make_room(clients)) return out_of_memory(self);
    uint64_t *slot = agent_slot(clients, hash);
    if (!*slot) {
        int number;
        Outcome outcome = ask_client(self, line->field[AGENT], &number);
        if (outcome != DONE) return outcome;
        *slot = hash / MOST_ANSWERS * MOST_ANSWERS + (uint64_t)number, clients->agent_count++;
    }
    Span answer = {clients->answers[*slot % MOST_ANSWERS].text, clients->answers[*slot % MOST_ANSWERS].size};
    bool is_robot = is_listed || memcmp(line->field[DATE].at, answer.at, MONTH_SIZE) >= 0;
    line->field[CLIENT] = is_robot ? (Span){robot, strlen(robot)} : (Span){answer.at + MONTH_SIZE, answer.size - MONTH_SIZE};
    return DONE;
}
