/* The FMI 2.0 functions of the launcher. Each instance runs its slave in a Python process of its own. */
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"
#include "instance.h"

#define REQUIRE(pointers)       \
    Instance *self = component; \
    if (!self || !(pointers)) return fail(self, "%s got a null pointer", __func__)

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

/* ---- An instance's life ---- */

static void release(Instance *self) {
    end_worker(self);
    void *blocks[] = {self->name, self->request.bytes, self->reply.bytes, self->kinds.bytes, self->values.bytes, self};
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++) free(blocks[i]);
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String uri,
                              const fmi2CallbackFunctions *host, fmi2Boolean visible, fmi2Boolean logging) {
    Instance *self = calloc(1, sizeof *self);
    if (!self) return NULL;
    if (host) self->logger = host->logger, self->environment = host->componentEnvironment;
    if ((self->name = strdup(name ? name : ""))) {
        if (type != fmi2CoSimulation) fail(self, "this FMU is for co-simulation only");
        else if (locate(self, guid, uri) == fmi2OK && ensure_worker(self) == fmi2OK) return self;
    }
    if (self->depth)
        fail(self, "the FMU's folder has %d characters, which may be too many for Windows; have the host unpack it "
                   "in a shorter one, as by setting TEMP and TMP", self->depth);
    release(self);
    return NULL;
}

void fmi2FreeInstance(fmi2Component component) {
    if (component) release(component);
}

/* The slaves log only warnings and errors, which the host always gets. */
fmi2Status fmi2SetDebugLogging(fmi2Component component, fmi2Boolean on, size_t count, const fmi2String names[]) {
    REQUIRE(1);
    return fmi2OK;
}

fmi2Status fmi2SetupExperiment(fmi2Component component, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) {
    REQUIRE(1);
    self->reached = start;
    return ask(self, SET_UP, &start, sizeof start);
}

/* A slave makes no difference between instantiated and initialising. */
fmi2Status fmi2EnterInitializationMode(fmi2Component component) {
    REQUIRE(1);
    return self->worker ? fmi2OK : ask(self, READ, NULL, 0);
}

fmi2Status fmi2ExitInitializationMode(fmi2Component component) {
    REQUIRE(1);
    return ask(self, INITIALISE, NULL, 0);
}

fmi2Status fmi2DoStep(fmi2Component component, fmi2Real time, fmi2Real step, fmi2Boolean no_rollback) {
    REQUIRE(1);
    fmi2Status status = ask(self, STEP, (double[]){time, step}, 2 * sizeof(double));
    self->reached = status == fmi2OK ? time + step : time;
    self->terminated |= status == fmi2Discard;
    return status;
}

fmi2Status fmi2Terminate(fmi2Component component) {
    REQUIRE(1);
    return ask(self, TERMINATE, NULL, 0);
}

fmi2Status fmi2Reset(fmi2Component component) {
    REQUIRE(1);
    self->terminated = 0, self->reached = 0;
    return self->worker ? ask(self, RESET, NULL, 0) : ensure_worker(self);
}

/* ---- Variables ---- */

static Kind kind_of(const Instance *self, size_t reference) { return (Kind)self->kinds.bytes[reference]; }

static double *numbers(const Instance *self) { return (double *)self->values.bytes; }

static fmi2Status check(Instance *self, Kind type, const fmi2ValueReference references[], size_t count) {
    static const char *const names[] = {"Real", "Integer", "Boolean", "String"};
    for (size_t i = 0; i < count; i++)
        if (references[i] >= self->kinds.size || kind_of(self, references[i]) % INPUT != type)
            return fail(self, "no %s variable has the value reference %u", names[type], references[i]);
    return fmi2OK;
}

static fmi2Status prepare_to_read(Instance *self, Kind type, const fmi2ValueReference references[], size_t count) {
    fmi2Status status = self->current ? fmi2OK : ask(self, READ, NULL, 0);
    return status == fmi2OK ? check(self, type, references, count) : status;
}

static fmi2String text_of(const Instance *self, size_t reference) {
    const char *text = (const char *)(numbers(self) + self->kinds.size);
    for (size_t earlier = 0; earlier < reference; earlier++)
        if (kind_of(self, earlier) % INPUT == STRING) text += strlen(text) + 1;
    return text;
}

#define GETTER(Type, type, value)                                                                            \
    fmi2Status fmi2Get##Type(fmi2Component component, const fmi2ValueReference references[], size_t count,   \
                             fmi2##Type values[]) {                                                          \
        REQUIRE(!count || (references && values));                                                           \
        fmi2Status status = prepare_to_read(self, type, references, count);                                  \
        for (size_t i = 0; status == fmi2OK && i < count; i++) values[i] = value;                            \
        return status;                                                                                       \
    }
GETTER(Real, REAL, numbers(self)[references[i]])
GETTER(Integer, INTEGER, (fmi2Integer)numbers(self)[references[i]])
GETTER(Boolean, BOOLEAN, numbers(self)[references[i]] != 0)
GETTER(String, STRING, text_of(self, references[i]))

static double number_at(Kind type, const void *values, size_t i) {
    if (type == REAL) return ((const fmi2Real *)values)[i];
    return type == INTEGER ? ((const fmi2Integer *)values)[i] : ((const fmi2Boolean *)values)[i] != 0;
}

/* In a run, an input can wait for the next request, and a value that does not change needs none. */
static int keep_for_later(Instance *self, size_t reference, double value) {
    if (!(kind_of(self, reference) & INPUT)) return value == numbers(self)[reference];
    numbers(self)[reference] = value;
    if (!self->unsent_after || reference < self->unsent_first) self->unsent_first = reference;
    if (reference >= self->unsent_after) self->unsent_after = reference + 1;
    return 1;
}

/* The worker gets the type, the count, the references, and then doubles or texts. */
static fmi2Status write_values(Instance *self, Kind type, const fmi2ValueReference references[], size_t count,
                               const void *values) {
    if (check(self, type, references, count) != fmi2OK) return fmi2Error;
    if (self->running && type != STRING) {
        size_t kept = 0;
        while (kept < count && keep_for_later(self, references[kept], number_at(type, values, kept))) kept++;
        if (kept == count) return fmi2OK;
    }
    Buffer argument = {0};
    int whole = append(&argument, (uint32_t[]){type, count}, 2 * sizeof(uint32_t)) &&
                append(&argument, references, count * sizeof *references);
    for (size_t i = 0; whole && i < count; i++) {
        if (type == STRING) {
            fmi2String text = ((const fmi2String *)values)[i];
            whole = text ? append(&argument, text, strlen(text) + 1) : append(&argument, "", 1);
        } else {
            whole = append(&argument, &(double){number_at(type, values, i)}, sizeof(double));
        }
    }
    fmi2Status status = whole ? ask(self, WRITE, argument.bytes, argument.size) : fail(self, "out of memory");
    free(argument.bytes);
    return status;
}

#define SETTER(Type, type)                                                                                   \
    fmi2Status fmi2Set##Type(fmi2Component component, const fmi2ValueReference references[], size_t count,   \
                             const fmi2##Type values[]) {                                                    \
        REQUIRE(!count || (references && values));                                                           \
        return write_values(self, type, references, count, values);                                          \
    }
SETTER(Real, REAL)
SETTER(Integer, INTEGER)
SETTER(Boolean, BOOLEAN)
SETTER(String, STRING)

/* ---- States. They are kept here in their serialised form, so they outlive a worker. ---- */

typedef struct {
    size_t size;
    char bytes[];
} State;

static fmi2Status keep_state(Instance *self, State *earlier, const void *bytes, size_t size, fmi2FMUstate *handle) {
    State *state = realloc(earlier, sizeof *state + size);
    if (!state) return fail(self, "out of memory");
    memcpy(state->bytes, bytes, state->size = size);
    *handle = state;
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component component, fmi2FMUstate *state) {
    REQUIRE(state);
    fmi2Status status = ask(self, SAVE, NULL, 0);
    return status == fmi2OK ? keep_state(self, *state, self->result, self->result_size, state) : status;
}

fmi2Status fmi2SetFMUstate(fmi2Component component, fmi2FMUstate state) {
    REQUIRE(state);
    fmi2Status status = ensure_worker(self);
    if (status == fmi2OK) status = ask(self, RESTORE, ((State *)state)->bytes, ((State *)state)->size);
    if (status == fmi2OK) self->terminated = 0;
    return status;
}

fmi2Status fmi2FreeFMUstate(fmi2Component component, fmi2FMUstate *state) {
    REQUIRE(1);
    if (state) free(*state), *state = NULL;
    return fmi2OK;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component component, fmi2FMUstate state, size_t *size) {
    REQUIRE(state && size);
    *size = ((State *)state)->size;
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component component, fmi2FMUstate state, fmi2Byte bytes[], size_t room) {
    REQUIRE(state && bytes);
    size_t size = ((State *)state)->size;
    if (room < size)
        return fail(self, "the state needs %lu bytes, and the buffer has %lu", (unsigned long)size, (unsigned long)room);
    memcpy(bytes, ((State *)state)->bytes, size);
    return fmi2OK;
}

/* Without a worker, the bytes are checked only when they are restored. */
fmi2Status fmi2DeSerializeFMUstate(fmi2Component component, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *state) {
    REQUIRE(bytes && state);
    fmi2Status status = self->worker ? ask(self, CHECK, bytes, size) : fmi2OK;
    return status == fmi2OK ? keep_state(self, NULL, bytes, size, state) : status;
}

/* ---- Inquiries ---- */

#define INQUIRY(function, Value, answer)                                                    \
    fmi2Status function(fmi2Component component, const fmi2StatusKind kind, Value *value) { \
        REQUIRE(value);                                                                     \
        return answer;                                                                      \
    }
INQUIRY(fmi2GetRealStatus, fmi2Real, kind == fmi2LastSuccessfulTime ? (*value = self->reached, fmi2OK) : fmi2Discard)
INQUIRY(fmi2GetBooleanStatus, fmi2Boolean, kind == fmi2Terminated ? (*value = self->terminated, fmi2OK) : fmi2Discard)
INQUIRY(fmi2GetStatus, fmi2Status, fmi2Discard)
INQUIRY(fmi2GetIntegerStatus, fmi2Integer, fmi2Discard)
INQUIRY(fmi2GetStringStatus, fmi2String, fmi2Discard)

/* The model description offers none of these. */
#define UNSUPPORTED(function, ...)                                \
    fmi2Status function(fmi2Component component, ##__VA_ARGS__) { \
        return fail(component, "%s is not supported", __func__);  \
    }
UNSUPPORTED(fmi2CancelStep)
UNSUPPORTED(fmi2SetRealInputDerivatives, const fmi2ValueReference references[], size_t count,
            const fmi2Integer orders[], const fmi2Real values[])
UNSUPPORTED(fmi2GetRealOutputDerivatives, const fmi2ValueReference references[], size_t count,
            const fmi2Integer orders[], fmi2Real values[])
UNSUPPORTED(fmi2GetDirectionalDerivative, const fmi2ValueReference unknowns[], size_t unknown_count,
            const fmi2ValueReference knowns[], size_t known_count, const fmi2Real seeds[], fmi2Real values[])
