/* Reads dates and times of day. Each `take_` function returns 0 where the text is something else. */
#pragma once

#include <stdint.h>
#include <string.h>

/* A style tells how to read what could mean two things. */
enum { MONTH_FIRST = 1, HOURS_FIRST = 2 };
/* These tell what a cell held. A PAIR is `12:30`, and EITHER_ORDER a date such as `01/02/2024`. */
enum { HAS_DATE = 1, HAS_TIME = 2, HAS_ZONE = 4, HAS_HOURS = 8, PAIR = 16, EITHER_ORDER = 32 };

/* Seconds count from 1970 if there is a date, else from midnight. `zone` has been taken off them. */
typedef struct {
    int64_t seconds, nanos, zone;
    int parts;
} Stamp;

typedef struct {
    const char *at, *stop;
} Cursor;

static inline char peek(const Cursor *text) { return text->at < text->stop ? *text->at : 0; }

static inline int take(Cursor *text, char letter) { return peek(text) == letter && ++text->at; }

static inline void take_spaces(Cursor *text) {
    while (take(text, ' ')) {}
}

/* `word` is in lower case. */
static inline int take_word(Cursor *text, const char *word) {
    Cursor rest = *text;
    for (; *word; word++, rest.at++)
        if ((peek(&rest) | 0x20) != *word) return 0;
    *text = rest;
    return 1;
}

/* Returns how many digits there were. */
static inline int take_digits(Cursor *text, int most, int64_t *number) {
    int count = 0;
    for (*number = 0; count < most && (unsigned)(peek(text) - '0') < 10; count++)
        *number = *number * 10 + (*text->at++ - '0');
    return count;
}

static int take_month(Cursor *text, int64_t *month) {
    static const char names[12][4] = {
        "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
    };
    if (peek(text) < 'A') return 0;
    for (*month = 1; *month <= 12; ++*month)
        if (take_word(text, names[*month - 1])) {
            while (peek(text) >= 'a' && peek(text) <= 'z') text->at++;
            return 1;
        }
    return 0;
}

static inline int add_date(int64_t year, int64_t month, int64_t day, Stamp *stamp) {
    static const int before[13] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    int leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    if (year < 1000 || year > 9000 || month < 1 || month > 12 || day < 1) return 0;
    if (day > before[month] - before[month - 1] + (leap && month == 2)) return 0;
    int64_t past = year - 1, days_before_1970 = 719162;
    int64_t days = past * 365 + past / 4 - past / 100 + past / 400 - days_before_1970;
    stamp->seconds += 86400 * (days + before[month - 1] + (leap && month > 2) + day - 1);
    stamp->parts |= HAS_DATE;
    return 1;
}

static inline int take_year(Cursor *text, int64_t *year) {
    int count = take_digits(text, 4, year);
    if (count == 2) *year += *year < 70 ? 2000 : 1900;
    return count == 2 || count == 4;
}

static inline int take_date(Cursor *text, int style, Stamp *stamp) {
    int64_t first, second, year;
    if (take_month(text, &first)) {
        if (!take(text, ' ') || !take_digits(text, 2, &second)) return 0;
        take(text, ',');
        return take(text, ' ') && take_year(text, &year) && add_date(year, first, second, stamp);
    }
    int count = take_digits(text, 8, &first);
    char mark = peek(text);
    if (count == 8) return mark == 'T' && add_date(first / 10000, first / 100 % 100, first % 100, stamp);
    if (!count || !(mark == '-' || mark == '/' || mark == '.' || mark == ' ')) return 0;
    text->at++;
    int named = take_month(text, &second);
    if (!(named || (mark != ' ' && take_digits(text, 2, &second))) || !take(text, mark)) return 0;
    if (count == 4) {
        year = first;
        return take_digits(text, 2, &first) && add_date(year, second, first, stamp);
    }
    if (!take_year(text, &year)) return 0;
    /* Nobody writes the month first between points. */
    if (named || mark == '.') return add_date(year, second, first, stamp);
    stamp->parts |= EITHER_ORDER;
    return style & MONTH_FIRST ? add_date(year, first, second, stamp) : add_date(year, second, first, stamp);
}

static inline int take_fraction(Cursor *text, Stamp *stamp) {
    int64_t finer;
    int count = take_digits(text, 9, &stamp->nanos);
    take_digits(text, 18, &finer);
    for (int place = count; place < 9; place++) stamp->nanos *= 10;
    return count;
}

static inline int take_time(Cursor *text, int style, Stamp *stamp) {
    int64_t first, second, third = 0;
    int count = take_digits(text, 6, &first), fields = 3, fraction = 0;
    if (count == 6 && stamp->parts & HAS_DATE) {
        third = first % 100, second = first / 100 % 100, first /= 10000;
    } else {
        if (!count || !take(text, ':') || !take_digits(text, 2, &second)) return 0;
        if (!take(text, ':')) fields = 2;
        else if (!take_digits(text, 2, &third)) return 0;
    }
    if (take(text, '.') || take(text, ',')) {
        if (!(fraction = take_fraction(text, stamp))) return 0;
    } else if (take(text, ':') && (fraction = take_fraction(text, stamp)) != 3) {
        return 0;
    }
    take_spaces(text);
    int morning = take_word(text, "am"), evening = !morning && take_word(text, "pm");
    if (morning || evening) {
        if (first > 12) return 0;
        first = first % 12 + 12 * evening;
    } else if (fields == 2 && !(stamp->parts & HAS_DATE)) {
        if (!fraction) stamp->parts |= PAIR;
        if (fraction || !(style & HOURS_FIRST)) {
            stamp->seconds += first * 60 + second;
            stamp->parts |= HAS_TIME;
            return second <= 60;
        }
    }
    stamp->seconds += first * 3600 + second * 60 + third;
    stamp->parts |= HAS_TIME | HAS_HOURS;
    /* Rounding and leap seconds both write a 60. */
    return second < 60 && third <= 60 && (fields == 3 || !fraction);
}

static inline void take_zone(Cursor *text, Stamp *stamp) {
    int64_t hours, minutes;
    take_spaces(text);
    if (take_word(text, "z") || take_word(text, "utc") || take_word(text, "gmt")) stamp->parts |= HAS_ZONE;
    Cursor rest = *text;
    int sign = take(&rest, '+') ? 1 : -take(&rest, '-');
    if (!sign || !take_digits(&rest, 2, &hours)) return;
    take(&rest, ':');
    take_digits(&rest, 2, &minutes);
    if (hours > 14 || minutes > 59) return;
    stamp->zone = sign * (hours * 3600 + minutes * 60);
    stamp->seconds -= stamp->zone;
    stamp->parts |= HAS_ZONE;
    *text = rest;
}

/* Reads a date, a time, or both in either order, perhaps in quotes or brackets. */
static inline int read_stamp_text(const char *first, const char *stop, int style, Stamp *stamp) {
    while (first < stop && (*first == ' ' || *first == '\'' || *first == '[')) first++;
    while (first < stop && (stop[-1] == ' ' || stop[-1] == '\'' || stop[-1] == ']')) stop--;
    Cursor text = {first, stop};
    memset(stamp, 0, sizeof *stamp);
    if (take_date(&text, style, stamp)) {
        if (text.at == stop) return 1;
        if (!(take(&text, 'T') || take(&text, '_') || take(&text, '-'))) take(&text, ',');
        take_spaces(&text);
    } else {
        text.at = first;
        stamp->parts = 0;
    }
    if (!take_time(&text, style, stamp)) return 0;
    if (text.at < stop && stamp->parts & HAS_HOURS) take_zone(&text, stamp);
    if (text.at < stop && !(stamp->parts & HAS_DATE) && !take_date(&text, style, stamp)) return 0;
    return text.at == stop;
}
