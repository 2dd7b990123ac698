/* A plant with the habits of exported FMUs, for FMI 2 and FMI 3: one droop source that is integrated by a
   single forward-Euler step. The parameter `fault` picks what goes wrong at t = 3 s. */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { OK, WARNING, DISCARD, ERROR, FATAL };
enum { NO_FAULT, FAILS, FAILS_SILENTLY, FAILS_FATALLY, CHANGES_DIRECTORY, RUNS_HELPER, ENDS, COUNTS_LIVES };
enum { P, Q, FREQUENCY, VOLTAGE, DEMAND, EXTRA = 8 };
typedef void (*Logger2)(void *, const char *, int, const char *, const char *, ...);
typedef void (*Logger3)(void *, int, const char *, const char *);
typedef struct {
    double real[5];
    int whole[2]; /* fault and tap */
    double extra[9]; /* FMI 3: a matrix, whose first row is added to the demand */
    unsigned long long side; /* of that matrix: a structural parameter */
    bool configuring, stepping, set;
    bool logging;
    Logger2 log2;
    Logger3 log3;
    char helper[4096];
} Mock;

static int lives;

static int traced(const char *call) {
    FILE *file = getenv("MOCK_TRACE") ? fopen(getenv("MOCK_TRACE"), "a") : NULL;
    if (file) fprintf(file, "%s\n", call), fclose(file);
    return OK;
}

static void say(Mock *m, int status, const char *format, int number, double value) {
    char text[200];
    snprintf(text, sizeof text, format, number, value);
    if (m->logging && m->log2) m->log2(NULL, "mock", status, "logStatusError", format, number, value);
    if (m->logging && m->log3) m->log3(NULL, status, "logStatusError", text);
}

static Mock *make(const char *resources, bool logging) {
    Mock *m = calloc(1, sizeof *m);
    m->real[FREQUENCY] = 50, m->real[VOLTAGE] = 1, m->real[DEMAND] = 1.2, m->logging = logging;
    snprintf(m->helper, sizeof m->helper, "%s/helper", resources);
    m->side = 1, lives++;
    return m;
}

static int step(Mock *m, double time, double size) {
    int fault = m->whole[0];
    double demand = m->real[DEMAND] + (fault == COUNTS_LIVES) * 0.1 * (lives - 1);
    for (unsigned i = 0; i < m->side; i++) demand += m->extra[i];
    traced("DoStep"), m->set = false;
    if (time == 0) say(m, WARNING, "solver %d uses its default tolerance of %g", 1, 1e-6);
    if (time >= 3) switch (fault) {
        case FAILS:
            say(m, ERROR, "bus %d fell to %.2f pu", 7, 0.41);
            say(m, ERROR, "the step is rejected", 0, 0);
            return ERROR;
        case FAILS_SILENTLY: return ERROR;
        case FAILS_FATALLY: return FATAL;
        case CHANGES_DIRECTORY: return chdir("/") ? ERROR : OK;
        case RUNS_HELPER: return system(m->helper) ? ERROR : OK;
    }
    m->real[FREQUENCY] += size * (50 + 0.3 * (m->real[P] - demand) - m->real[FREQUENCY]) / 0.05;
    m->real[VOLTAGE] = 0.98 + 0.1 * m->real[Q] + 0.01 * m->whole[1];
    return OK;
}

#define EACH for (size_t i = 0; i < count; i++)
#define ACCESS(type) Mock *m, const unsigned *at, size_t count, type *values

void *fmi2Instantiate(const char *name, int kind, const char *guid, const char *uri, Logger2 *callbacks,
                      int visible, int logging) {
    Mock *m = make(uri + strlen("file://"), logging);
    m->log2 = callbacks[0];
    return m;
}
int fmi2SetReal(ACCESS(double)) { EACH m->real[at[i]] = values[i]; return traced("Set"); }
int fmi2GetReal(ACCESS(double)) { EACH values[i] = m->real[at[i]]; return traced("Get"); }
int fmi2SetInteger(ACCESS(int)) { EACH m->whole[at[i] - 5] = values[i]; return OK; }
int fmi2DoStep(Mock *m, double time, double size, int final) { return step(m, time, size); }
int fmi2Terminate(Mock *m) { return traced("Terminate"); }
void fmi2FreeInstance(Mock *m) { traced("FreeInstance"), free(m); }

/* Here P and Q are the array u, and the frequency and the voltage the array y. */
static int copy(ACCESS(double), size_t wanted, bool setting) {
    size_t done = 0;
    if (!setting && m->set) return ERROR; /* as Step Mode demands */
    m->set = setting && m->stepping;
    EACH {
        double *kept = at[i] == EXTRA ? m->extra : m->real + at[i];
        size_t size = at[i] == EXTRA ? m->side * m->side : at[i] < DEMAND ? 2 : 1;
        memcpy(setting ? kept : values + done, setting ? values + done : kept, size * sizeof *kept);
        done += size;
    }
    return done == wanted ? traced(setting ? "Set" : "Get") : ERROR;
}
void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible,
                                  bool logging, bool events, bool early, const unsigned *required, size_t count,
                                  void *environment, Logger3 logger, void *update) {
    Mock *m = make(resources, logging);
    m->log3 = logger;
    return m;
}
int fmi3SetFloat64(ACCESS(double), size_t wanted) { return copy(m, at, count, values, wanted, true); }
int fmi3GetFloat64(ACCESS(double), size_t wanted) { return copy(m, at, count, values, wanted, false); }
int fmi3SetInt32(ACCESS(int), size_t wanted) { return fmi2SetInteger(m, at, count, values); }
int fmi3SetUInt64(ACCESS(unsigned long long), size_t wanted) { m->side = *values; return m->configuring ? OK : ERROR; }
int fmi3EnterConfigurationMode(Mock *m) { m->configuring = true; return OK; }
int fmi3ExitConfigurationMode(Mock *m) { m->configuring = false; return OK; }
int fmi3ExitInitializationMode(Mock *m) { m->stepping = true; return m->configuring ? ERROR : OK; }
int fmi3DoStep(Mock *m, double time, double size, bool final, bool *event, bool *ends, bool *early, double *last) {
    *ends = m->whole[0] == ENDS && time >= 3;
    return step(m, time, size);
}
int fmi3Terminate(Mock *m) { return fmi2Terminate(m); }
void fmi3FreeInstance(Mock *m) { fmi2FreeInstance(m); }
