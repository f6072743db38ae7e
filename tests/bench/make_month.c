/* One server's resolver log for some days of a month, on stdout. make_month.py drives it.
 * Usage: YEAR MONTH FIRST_DAY DAYS ZONE_HOURS LINES DOIS SEED WITH_AGENTS
 * The counts by UTC day and referrer code go to stderr, taken as the lines are made. */
#define _DEFAULT_SOURCE
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static const char *POPULAR[] = {
    "www.ncbi.nlm.nih.gov", "en.wikipedia.org", "scholar.google.com", "apps.webofknowledge.com",
    "www.scopus.com", "dx.doi.org", "www.sciencedirect.com", "t.co", "de.wikipedia.org",
    "scholar.google.co.uk", "search.crossref.org", "xueshu.baidu.com", "sfx.carli.illinois.edu",
    "www.lib.cam.ac.uk", "m.facebook.com"};
static const char *SUFFIXES[] = {"com", "org", "edu", "ac.uk", "de", "edu.au", "ac.jp", "com.br", "net", "edu.cn"};
static const char *SUBDOMAINS[] = {"www.", "", "library.", "sfx.lib.", "ezproxy.", "search."};
static const char *WORDS[] = {"wiki", "article", "search", "record", "pubmed", "science", "full", "openurl"};

static uint64_t state;
static char buffer[(1 << 20) + 1024], *at = buffer;

static uint64_t next(void) {
    uint64_t z = state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

static double chance(void) { return (next() >> 11) * 0x1p-53; }

/* A rank below size, rank r about as likely as 1 / (r + 1). */
static uint64_t long_tail(double size) { return (uint64_t)exp(log(size) * chance()) - 1; }

static void text(const char *s) { at = stpcpy(at, s); }

static void number(uint64_t n, unsigned base, int width) {
    char digits[24];
    int size = 0;
    do digits[size++] = "0123456789abcdef"[n % base]; while ((n /= base) || size < width);
    while (size) *at++ = digits[--size];
}

static void doi_and_admins(uint64_t rank) {
    uint32_t mixed = (uint32_t)(rank * 2654435761u), prefix = 1000 + mixed % 97 * (mixed % 89);
    text("10."), number(prefix, 10, 1), text("/");
    if (rank % 3 == 0) {
        text("j."), text(WORDS[mixed % 8]), text("."), number(1995 + mixed % 25, 10, 1);
        text("."), number(mixed % 12 + 1, 10, 2), text("."), number(rank, 10, 1);
    } else if (rank % 3 == 1) {
        text("S"), number(mixed % 9000 + 1000, 10, 1), text("-"), number(mixed % 7919, 10, 4);
        text("("), number(mixed % 99, 10, 2), text(")"), number(rank, 10, 1), text("-X");
    } else {
        number(mixed, 16, 1), number(rank, 10, 1);
    }
    text(" \"200:0.na/10."), number(prefix, 10, 1), text("\" \"");
}

/* Return 0 for no referrer, 1 for http and 2 for https. */
static int referrer(void) {
    if (chance() < 0.5) return 0;
    int secure = chance() < 0.4;
    uint64_t rank = long_tail(200000), page = next() >> 37;
    double shape = chance();
    text(secure ? "https://" : "http://");
    if (rank < 15) text(POPULAR[rank]);
    else text(SUBDOMAINS[rank % 6]), text("site"), number(rank / 3, 16, 1), text("q."), text(SUFFIXES[rank / 3 % 10]);
    text("/");
    if (shape > 0.3) text(WORDS[page % 8]), text("/"), number(page, 10, 1);
    if (shape > 0.7) text("?q="), number(page, 16, 1), text("&hl=en&source="), text(WORDS[page % 7]);
    return 1 + secure;
}

/* Seven in ten are browsers, in some 50,000 spellings. */
static void agent(void) {
    static const char *OTHERS[] = {
        "python-requests/2.32.3", "curl/8.9.1", "Java/17.0.2", "",
        "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)",
        "Mozilla/5.0 (compatible; bingbot/2.0; +http://www.bing.com/bingbot.htm)",
        "Mozilla/5.0 AppleWebKit/537.36 (KHTML, like Gecko; compatible; GPTBot/1.2)",
        "Mozilla/5.0 AppleWebKit/537.36 (KHTML, like Gecko; compatible; ClaudeBot/1.0)"};
    static const char *SYSTEMS[] = {"Windows NT 10.0; Win64; x64", "Macintosh; Intel Mac OS X 10_15_7", "Linux; Android 14"};
    text("\" \"");
    if (chance() < 0.3) return text(OTHERS[next() % 8]);
    uint64_t rank = long_tail(50000);
    text("Mozilla/5.0 ("), text(SYSTEMS[rank % 3]), text(") AppleWebKit/537.36 (KHTML, like Gecko) Chrome/");
    number(132 - rank / 3 % 20, 10, 1), text(".0."), number(rank / 60, 10, 1), text(".0 Safari/537.36");
}

int main(int count, char **words) {
    if (count != 10) return 2;
    struct tm first = {.tm_year = atoi(words[1]) - 1900, .tm_mon = atoi(words[2]) - 1, .tm_mday = atoi(words[3])};
    int days = atoi(words[4]), zone = atoi(words[5]);
    uint64_t lines = atoll(words[6]), dois = atoll(words[7]), counts[34][3] = {{0}};
    time_t start = timegm(&first), shown = -1;
    char stamp[32];
    state = atoll(words[8]);
    state = next();
    for (uint64_t line = 0; line < lines; line++) {
        uint64_t ms = (uint64_t)((double)line / lines * days * 86400000), client = long_tail(1 << 24) * 2654435761u;
        time_t local = start + ms / 1000;
        if (local != shown) shown = local, strftime(stamp, sizeof stamp, "%F %T.", gmtime(&local));
        int failed = chance() < 0.03;
        text("198."), number(18 + client % 2, 10, 1), text("."), number(client >> 8 & 255, 10, 1);
        text("."), number(client & 255, 10, 1), text(" HTTP:HDL \""), text(stamp), number(ms % 1000, 10, 3);
        if (zone) text(zone < 0 ? "-" : "+"), number(abs(zone) * 100, 10, 4);
        else text("Z");
        text(failed ? "\" 1 100 " : "\" 1 1 "), number(long_tail(400), 10, 1), text("ms ");
        doi_and_admins(chance() < 0.35 ? next() % dois : long_tail(dois));
        counts[(ms / 1000 + 86400 - zone * 3600) / 86400][referrer()]++;
        if (words[9][0] == '1') agent();
        text("\"\n");
        if (at - buffer > 1 << 20 || line + 1 == lines) {
            if (!fwrite(buffer, at - buffer, 1, stdout)) return 1;
            at = buffer;
        }
    }
    for (int day = 0; day < 34; day++) {
        time_t midnight = start + (day - 1) * 86400;
        strftime(stamp, sizeof stamp, "%F", gmtime(&midnight));
        for (int code = 0; code < 3; code++)
            if (counts[day][code]) fprintf(stderr, "%s %c %llu\n", stamp, "NHS"[code], (unsigned long long)counts[day][code]);
    }
    return fflush(stdout) != 0;
}
