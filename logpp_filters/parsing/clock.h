/* A line's time: Python says when the local day began in UTC, and the clock is added to that. */
#pragma once

#include "asking.h"

typedef struct {
    char midnight[MAX_STAMP + MAX_ZONE + 8]; /* The stamp as it would be at the start of its day. */
    size_t size, hour_at; /* hour_at is 0 if the stamp has no hour. */
    int minute, second;
    Span fraction;
} Clock;

static inline bool read_clock(Span stamp, bool web, Clock *clock) {
    size_t start = 11;
    if (web && stamp.size > 2 && stamp.at[2] == '/') /* The year follows a month of any length. */
        start = (size_t)(find(stamp.at + 3, stamp.at + stamp.size, '/') - stamp.at) + 6;
    if (stamp.size < start + 8) return false;
    const char *at = stamp.at + start;
    int hour = two_digits(at), minute = two_digits(at + 3);
    clock->minute = 60 * hour + minute, clock->second = two_digits(at + 6), clock->fraction.size = 0;
    if (hour > 23 || minute > 59 || clock->second > 59 || at[2] != ':' || at[5] != ':') return false;
    Cursor zone = {at + 8, stamp.at + stamp.size};
    if (take(&zone, TEXT(".")) && !take_digits(&zone, &clock->fraction)) return false;
    Buffer midnight = {clock->midnight, 0, 0};
    put(&midnight, (Span){stamp.at, start});
    put(&midnight, clock->fraction.size ? TEXT("00:00:00.0") : TEXT("00:00:00"));
    put(&midnight, span(zone.at, zone.end));
    clock->size = midnight.size, clock->hour_at = start;
    return true;
}

/* Seconds since 1970, with any fraction, or milli-, micro- or nanoseconds. */
static bool read_epoch(Span stamp, Clock *clock) {
    Cursor cursor = cursor_of(stamp);
    Span digits;
    if (!take_digits(&cursor, &digits) || digits.size < 10 || digits.size > 19 || digits.size % 3 != 1) return false;
    clock->fraction = (Span){digits.at + 10, digits.size - 10};
    if (digits.size == 10 && take(&cursor, TEXT(".")) && !take_digits(&cursor, &clock->fraction)) return false;
    uint64_t seconds = 0;
    for (int i = 0; i < 10; i++) seconds = 10 * seconds + (uint64_t)(digits.at[i] - '0');
    clock->minute = (int)(seconds % 86400 / 60), clock->second = (int)(seconds % 60);
    seconds -= seconds % 86400;
    for (int i = 10; i--; seconds /= 10) clock->midnight[i] = (char)('0' + seconds % 10);
    clock->size = 10, clock->hour_at = 0;
    return cursor.at == cursor.end;
}

static inline void put_two_digits(char *to, unsigned number) {
    to[0] = (char)('0' + number / 10);
    to[1] = (char)('0' + number % 10);
}

/* Put the UTC time at which the clock's day began in self->midnight. On a day when the zone's clocks
 * change, Python is asked about the minute instead, and the clock then counts from there. */
static Outcome ask_start(Scanner *self, Clock *clock) {
    Span question = {clock->midnight, clock->size}, answer;
    if (recall(self, "day_start", question, &answer) == FAILED) return FAILED;
    self->last_stamp_size = answer.size ? question.size : 0;
    memcpy(self->last_stamp, question.at, question.size);
    if (!answer.size && clock->hour_at) {
        put_two_digits(clock->midnight + clock->hour_at, clock->minute / 60);
        put_two_digits(clock->midnight + clock->hour_at + 3, clock->minute % 60);
        clock->minute = 0;
        if (recall(self, "minute_start", question, &answer) == FAILED) return FAILED;
    }
    if (answer.size != sizeof self->midnight) return UNSURE;
    memcpy(self->midnight, answer.at, answer.size);
    return DONE;
}

static inline Outcome read_time(Scanner *self, Line *line) {
    Clock clock;
    if (line->stamp.size > MAX_STAMP ||
        !(read_clock(line->stamp, line->web, &clock) || (line->web && read_epoch(line->stamp, &clock))))
        return UNSURE;
    clock.midnight[clock.size++] = line->web ? '\n' : '\0';
    if (line->web && line->field[LOCAL_ZONE].size) {
        Span zone = line->field[LOCAL_ZONE];
        if (zone.size > MAX_ZONE) return UNSURE;
        memcpy(clock.midnight + clock.size, zone.at, zone.size);
        clock.size += zone.size;
    }
    if (!same((Span){clock.midnight, clock.size}, (Span){self->last_stamp, self->last_stamp_size})) {
        Outcome outcome = ask_start(self, &clock);
        if (outcome != DONE) return outcome;
    }
    int minute = clock.minute + two_digits(self->midnight + 11) * 60 + two_digits(self->midnight + 14);
    line->field[DATE] = (Span){minute < 24 * 60 ? self->midnight : self->midnight + 16, 10};
    if (is_wanted(self, TIME)) {
        int hour = minute / 60 % 24;
        char *time = memcpy(self->time, line->field[DATE].at, 10);
        memcpy(time + 10, "T00:00:00.000Z", 14);
        put_two_digits(time + 11, hour);
        put_two_digits(time + 14, minute % 60);
        put_two_digits(time + 17, clock.second);
        if (clock.fraction.size >= 3) memcpy(time + 20, clock.fraction.at, 3);
        else for (size_t i = 0; i < clock.fraction.size; i++) time[20 + i] = clock.fraction.at[i];
        line->field[TIME] = (Span){self->time, sizeof self->time};
    }
    return DONE;
}
