/* Runs a regular expression that programs.py has made into steps. It backtracks as Python does.
 * If a line would take long, it gives up, and patterns.py matches that line instead. */
#pragma once

#include "../streams/bytes.h"

enum { MOST_GROUPS = 63, MOST_ALTERNATIVES = 192, FORK_WORK = 4 }; /* Scanning a byte is one unit of work. */

typedef enum {
    STEP_BYTE,  /* The byte a. */
    STEP_RUN,   /* As many bytes of class a as there are, from b to c of them. */
    STEP_UNTIL, /* At least b bytes, up to the byte a or c. */
    STEP_FORK,  /* Go on, and if that fails, go to step a. */
    STEP_JUMP,  /* Go to step a. */
    STEP_MARK,  /* Note the place as mark a. A group has two. */
    STEP_AHEAD, /* Look ahead with the next steps. If the result (1 for a match) is b, go to step a. */
    STEP_END,
    STEP_MATCH,
    STEP_BACK,  /* Go back a bytes. A lookbehind is a lookahead that starts so. */
} Op;

typedef struct {
    int32_t op, a, b, c;
} Step;

typedef struct {
    const Step *steps;
    const uint8_t *classes;
} Program;

/* An alternative not yet tried. If `step` is negative, `at` is the earlier value of mark -step. */
typedef struct {
    int32_t step;
    const char *at;
} Alternative;

typedef struct {
    const Program *program;
    const char *start, *end, *marks[2 * MOST_GROUPS + 2]; /* All are NULL between matches. */
    Alternative alternatives[MOST_ALTERNATIVES];
    size_t depth;
    ptrdiff_t work; /* The units of work left before the match is given up. */
} Matcher;

typedef enum { NO_MATCH, MATCHED, GAVE_UP } Match;

/* Most alternatives fail at their first byte, and checking that is cheaper than backtracking. */
static inline bool cannot_start(const uint8_t *classes, const Step *step, const char *at, const char *end) {
    if (step->op == STEP_BYTE) return at == end || (uint8_t)*at != step->a;
    return step->op == STEP_RUN && step->b && (at == end || !classes[256 * step->a + (uint8_t)*at]);
}

/* Each kind of step jumps to the next by itself, which the processor predicts better than a switch. */
#define NEXT goto *handlers[(step = next++)->op]

static Match run_steps(Matcher *self, const Step *next, const char *at) {
    static const void *const handlers[] = {&&byte, &&run,   &&until, &&fork,  &&jump,
                                           &&mark, &&ahead, &&end,   &&match, &&back};
    const char *end = self->end, *start, *stop;
    const Step *step, *steps = self->program->steps;
    const uint8_t *classes = self->program->classes;
    size_t floor = self->depth, depth = floor;
    NEXT;
byte:
    if (at == end || (uint8_t)*at++ != step->a) goto fail;
    NEXT;
run:
    start = at, stop = end - at > step->c ? at + step->c : end;
    for (const uint8_t *class = classes + 256 * step->a; at < stop && class[(uint8_t)*at];) at++;
    self->work -= at - start;
    if (at - start < step->b) goto fail;
    NEXT;
until:
    start = at, at = find(at, end, (char)step->a);
    self->work -= at - start;
    if (step->c != step->a) at = find(start, at, (char)step->c);
    if (at - start < step->b) goto fail;
    NEXT;
fork:
    if ((self->work -= FORK_WORK) < 0) return self->depth = depth, GAVE_UP;
    if (cannot_start(classes, next, at, end)) next = steps + step->a;
    else if (depth == MOST_ALTERNATIVES) return self->depth = depth, GAVE_UP;
    else self->alternatives[depth++] = (Alternative){step->a, at};
    NEXT;
jump:
    next = steps + step->a;
    NEXT;
mark:
    if (depth == MOST_ALTERNATIVES) return self->depth = depth, GAVE_UP;
    self->alternatives[depth++] = (Alternative){-step->a, self->marks[step->a]};
    self->marks[step->a] = at;
    NEXT;
ahead:
    self->depth = depth;
    Match found = run_steps(self, next, at);
    if (found == GAVE_UP) return GAVE_UP;
    if ((found == MATCHED) != step->b) goto fail;
    next = steps + step->a;
    NEXT;
back:
    if (at - self->start < step->a) goto fail;
    at -= step->a;
    NEXT;
end:
    if (at != end) goto fail;
    NEXT;
match:
    return self->depth = depth, MATCHED;
fail:
    for (; depth > floor && self->alternatives[depth - 1].step < 0; depth--)
        self->marks[-self->alternatives[depth - 1].step] = self->alternatives[depth - 1].at;
    if (depth == floor) return self->depth = depth, NO_MATCH;
    if (self->work < 0) return self->depth = depth, GAVE_UP;
    next = steps + self->alternatives[--depth].step;
    at = self->alternatives[depth].at;
    NEXT;
}

/* The groups of a match stay valid until the next match. */
static inline Match match(Matcher *self, const Program *program, Span text) {
    for (; self->depth; self->depth--)
        if (self->alternatives[self->depth - 1].step < 0) self->marks[-self->alternatives[self->depth - 1].step] = NULL;
    self->start = text.at, self->end = text.at + text.size;
    self->work = text.size < 1 << 16 ? 8 * (ptrdiff_t)text.size + 8192 : 1 << 19; /* See most_steps(). */
    self->program = program;
    Match found = run_steps(self, program->steps, text.at);
    return self->work < 0 ? GAVE_UP : found;
}

static inline Span group(const Matcher *self, int number) {
    const char *start = self->marks[2 * number];
    return start ? span(start, self->marks[2 * number + 1]) : (Span){"", 0};
}
