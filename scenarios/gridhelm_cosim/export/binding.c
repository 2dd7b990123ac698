/* The Linux binary of a bound FMU.
 *
 * It starts the Python named in resources/binding/python.txt and forwards the FMI functions to
 * PythonFMU's library, holding back the arguments that would crash it. It is not linked to libpython,
 * since the host may be a Python program already.
 */
#include <Python.h>

#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>

#include "fmi2Functions.h"

#define FORWARDED(X)                                                                                     \
    X(fmi2Instantiate) X(fmi2FreeInstance) X(fmi2SetupExperiment) X(fmi2EnterInitializationMode)         \
    X(fmi2ExitInitializationMode) X(fmi2Terminate) X(fmi2Reset) X(fmi2DoStep) X(fmi2GetReal)             \
    X(fmi2GetInteger) X(fmi2GetBoolean) X(fmi2GetString) X(fmi2SetReal) X(fmi2SetInteger)                \
    X(fmi2SetBoolean) X(fmi2SetString) X(fmi2GetFMUstate) X(fmi2SetFMUstate) X(fmi2FreeFMUstate)         \
    X(fmi2SerializedFMUstateSize) X(fmi2SerializeFMUstate) X(fmi2DeSerializeFMUstate)                    \
    X(fmi2GetRealStatus) X(fmi2GetBooleanStatus)

typedef struct {
    char *name;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    fmi2CallbackFunctions callbacks; /* those that PythonFMU gets */
    int folder;                      /* descriptor of the resources, or -1 */
    void *library;
    fmi2Component slave;
    int refused; /* the failure being reported is one that the slave has prepared for */
    int broken;  /* one was not, and PythonFMU has released the slave */
#define X(function) function##TYPE *function;
    FORWARDED(X)
#undef X
} Instance;

/* Every FMU has its own copy of this library, and all need the same lock. The dynamic linker gives a
 * "unique" symbol one address in the whole process. Zeros are an unlocked mutex. */
__asm__(".pushsection .bss\n"
        ".globl gridhelm_start_lock\n"
        ".type gridhelm_start_lock, @gnu_unique_object\n"
        ".size gridhelm_start_lock, 64\n"
        ".balign 16\n"
        "gridhelm_start_lock: .zero 64\n"
        ".popsection");
extern pthread_mutex_t gridhelm_start_lock;

/* ---- Messages ---- */

static void tell(Instance *self, fmi2Status status, const char *category, const char *text) {
    /* Some hosts print their argument as it is and others as a format, so it has to do as both. */
    if (self->logger) self->logger(self->environment, self->name, status, category, text);
}

__attribute__((format(printf, 2, 3))) static fmi2Status fail(Instance *self, const char *format, ...) {
    char plain[2 * PATH_MAX], escaped[4 * PATH_MAX], *out = escaped;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(plain, sizeof plain, format, arguments);
    va_end(arguments);
    for (const char *in = plain; *in; in++)
        if ((*out++ = *in) == '%') *out++ = '%';
    *out = 0;
    if (self) tell(self, fmi2Error, "logStatusError", escaped);
    return fmi2Error;
}

/* PythonFMU calls every exception fatal. After a Refusal the slave is whole, and only its text matters. */
static void relay(fmi2ComponentEnvironment environment, fmi2String name, fmi2Status status,
                  fmi2String category, fmi2String text, ...) {
    static const char opening[] = "\nRefusal(\"";
    Instance *self = environment;
    const char *refusal = status == fmi2Fatal ? strstr(text, opening) : NULL;
    char *cause = refusal ? strdup(refusal + strlen(opening)) : NULL;
    if (cause) {
        cause[strlen(cause) - strlen("\")")] = 0;
        self->refused = 1;
        tell(self, fmi2Error, "logStatusError", cause);
        free(cause);
    } else {
        tell(self, status, category ? category : "logAll", text);
    }
}

static fmi2Status outcome(Instance *self, fmi2Status status) {
    if (status != fmi2Fatal) return status;
    self->broken = !self->refused;
    self->refused = 0;
    return self->broken ? fmi2Fatal : fmi2Error;
}

/* ---- The resources ---- */

static int join(char path[PATH_MAX], const char *folder, const char *name) {
    return snprintf(path, PATH_MAX, "%s/%s", folder, name) < PATH_MAX;
}

static int holds_slave(const char *folder) {
    char path[PATH_MAX];
    return join(path, folder, "slavemodule.txt") && !access(path, R_OK);
}

static const char *after(const char *text, const char *prefix) {
    return strncmp(text, prefix, strlen(prefix)) ? text : text + strlen(prefix);
}

static void decode(char *out, const char *in) {
    while (*in) {
        if (in[0] == '%' && isxdigit((unsigned char)in[1]) && isxdigit((unsigned char)in[2])) {
            *out++ = (char)strtol((char[]){in[1], in[2], 0}, NULL, 16);
            in += 3;
        } else {
            *out++ = *in++;
        }
    }
    *out = 0;
}

/* Hosts give a proper URI, or one that is not escaped, or none. */
static int find_resources(char folder[PATH_MAX], const char *uri) {
    Dl_info own;
    char *slash;
    if (uri && strlen(uri) < PATH_MAX) {
        const char *path = after(after(after(uri, "file:"), "//localhost"), "//");
        decode(folder, path);
        if (holds_slave(folder) || holds_slave(strcpy(folder, path))) return 1;
    }
    if (!dladdr((void *)find_resources, &own) || !(slash = strrchr(own.dli_fname, '/'))) return 0;
    snprintf(folder, PATH_MAX, "%.*s/../../resources", (int)(slash - own.dli_fname), own.dli_fname);
    return holds_slave(folder);
}

/* PythonFMU decodes %20 once more, and crashes on a name that Python cannot encode. */
static int make_plain(Instance *self, char folder[PATH_MAX]) {
    const unsigned char *letter = (const unsigned char *)folder;
    while (*letter && *letter < 128 && *letter != '%') letter++;
    if (!*letter) return 1;
    self->folder = open(folder, O_PATH | O_DIRECTORY | O_CLOEXEC);
    snprintf(folder, PATH_MAX, "/proc/self/fd/%d", self->folder);
    return holds_slave(folder);
}

/* ---- Python ---- */

#define PYTHON(function) ((__typeof__(function) *)dlsym(RTLD_DEFAULT, #function))

static int python_runs(void) { return PYTHON(Py_IsInitialized) && PYTHON(Py_IsInitialized)(); }

/* The host's locale, signals and PYTHON* variables are neither used nor changed. */
static PyStatus initialise(const char *executable) {
    PyPreConfig early;
    PyConfig config;
    PYTHON(PyPreConfig_InitIsolatedConfig)(&early);
    early.utf8_mode = 1;
    early.isolated = 0;
    PyStatus status = PYTHON(Py_PreInitialize)(&early);
    if (PYTHON(PyStatus_Exception)(status)) return status;

    PYTHON(PyConfig_InitIsolatedConfig)(&config);
    config.isolated = 0;
    config.user_site_directory = 1;
    status = PYTHON(PyConfig_SetBytesString)(&config, &config.program_name, executable);
    if (!PYTHON(PyStatus_Exception)(status)) status = PYTHON(Py_InitializeFromConfig)(&config);
    PYTHON(PyConfig_Clear)(&config);
    return status;
}

/* Python is never finalised: NumPy cannot be loaded a second time. */
static fmi2Status start_python(Instance *self, const char *resources) {
    char path[PATH_MAX], libpython[PATH_MAX], executable[PATH_MAX];
    if (python_runs()) return fmi2OK;

    FILE *file = join(path, resources, "binding/python.txt") ? fopen(path, "re") : NULL;
    int named = file && fgets(libpython, PATH_MAX, file) && fgets(executable, PATH_MAX, file);
    if (file) fclose(file);
    if (!named) return fail(self, "%s does not name a libpython and an interpreter", path);
    libpython[strcspn(libpython, "\n")] = executable[strcspn(executable, "\n")] = 0;

    const char *advice = "build it again on this machine with gridhelm build --bind-python";
    if (access(executable, X_OK))
        return fail(self, "this FMU is bound to %s, which is not there; %s", executable, advice);
    void *python = dlopen(libpython, RTLD_NOW | RTLD_GLOBAL | RTLD_NODELETE);
    if (!python) return fail(self, "this FMU's Python cannot be loaded (%s); %s", dlerror(), advice);
    if (dlsym(python, "Py_IsInitialized") != (void *)PYTHON(Py_IsInitialized))
        return fail(self, "the host has loaded another Python than %s, and has not started it", libpython);
    if (python_runs()) return fmi2OK; /* the host had loaded it privately */

    PyStatus status = initialise(executable);
    if (PYTHON(PyStatus_Exception)(status))
        return fail(self, "%s does not start: %s", executable, status.err_msg ? status.err_msg : "it exits");
    PYTHON(PyEval_SaveThread)();
    return fmi2OK;
}

/* ---- Making and freeing instances ---- */

static fmi2Status load(Instance *self, fmi2Type type, fmi2String uri) {
    char resources[PATH_MAX], path[PATH_MAX];
    if (type != fmi2CoSimulation) return fail(self, "this FMU is for co-simulation only");
    if (!find_resources(resources, uri))
        return fail(self, "the FMU's resources are not at %s", uri ? uri : "a null location");

    pthread_mutex_lock(&gridhelm_start_lock);
    fmi2Status status = start_python(self, resources);
    pthread_mutex_unlock(&gridhelm_start_lock);
    if (status != fmi2OK) return status;

    join(path, resources, "binding/pythonfmu.so");
    if (!(self->library = dlopen(path, RTLD_NOW | RTLD_LOCAL))) return fail(self, "%s", dlerror());
#define X(function) \
    if (!(self->function = dlsym(self->library, #function))) return fail(self, "%s", dlerror());
    FORWARDED(X)
#undef X

    if (!make_plain(self, resources)) return fail(self, "a path with accents or %% needs /proc");
    /* Only `relay` sees this name, and the host's need not be UTF-8. */
    self->slave = self->fmi2Instantiate("slave", type, "", resources, &self->callbacks, fmi2False, fmi2True);
    return self->slave ? fmi2OK : fmi2Error;
}

static void release(Instance *self) {
    if (self->slave && !self->broken) self->fmi2FreeInstance(self->slave);
    if (self->library) dlclose(self->library);
    if (self->folder >= 0) close(self->folder);
    free(self->name);
    free(self);
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String uri,
                              const fmi2CallbackFunctions *host, fmi2Boolean visible, fmi2Boolean logging) {
    Instance *self = calloc(1, sizeof *self);
    if (!self) return NULL;
    self->folder = -1;
    self->name = strdup(name ? name : "");
    if (host) self->logger = host->logger, self->environment = host->componentEnvironment;
    self->callbacks = (fmi2CallbackFunctions){relay, calloc, free, NULL, self};
    if (self->name && load(self, type, uri) == fmi2OK) return self;
    release(self);
    return NULL;
}

void fmi2FreeInstance(fmi2Component component) {
    if (component) release(component);
}

/* ---- The other FMI functions ---- */

#define REQUIRE(pointers)                                                       \
    Instance *self = component;                                                 \
    if (!self || !(pointers)) return fail(self, "%s got a null pointer", __func__); \
    if (self->broken) return fmi2Fatal
#define CALL(function, ...) outcome(self, self->function(self->slave, ##__VA_ARGS__))

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

/* The slaves log only warnings and errors, which the host always gets. */
fmi2Status fmi2SetDebugLogging(fmi2Component component, fmi2Boolean on, size_t count, const fmi2String names[]) {
    REQUIRE(1);
    return fmi2OK;
}

fmi2Status fmi2SetupExperiment(fmi2Component component, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) {
    REQUIRE(1);
    return CALL(fmi2SetupExperiment, has_tolerance, tolerance, start, has_stop, stop);
}

fmi2Status fmi2DoStep(fmi2Component component, fmi2Real time, fmi2Real step, fmi2Boolean no_rollback) {
    REQUIRE(1);
    return CALL(fmi2DoStep, time, step, no_rollback);
}

#define TRANSITION(function)                       \
    fmi2Status function(fmi2Component component) { \
        REQUIRE(1);                                \
        return CALL(function);                     \
    }
TRANSITION(fmi2EnterInitializationMode)
TRANSITION(fmi2ExitInitializationMode)
TRANSITION(fmi2Terminate)
TRANSITION(fmi2Reset)

#define ACCESS(function, Value)                                                                     \
    fmi2Status function(fmi2Component component, const fmi2ValueReference references[], size_t count, \
                        Value values[]) {                                                           \
        REQUIRE(!count || (references && values));                                                  \
        return CALL(function, references, count, values);                                           \
    }
ACCESS(fmi2GetReal, fmi2Real)
ACCESS(fmi2GetInteger, fmi2Integer)
ACCESS(fmi2GetBoolean, fmi2Boolean)
ACCESS(fmi2GetString, fmi2String)
ACCESS(fmi2SetReal, const fmi2Real)
ACCESS(fmi2SetInteger, const fmi2Integer)
ACCESS(fmi2SetBoolean, const fmi2Boolean)
ACCESS(fmi2SetString, const fmi2String)

/* FMI lets the host hand in an earlier state to be overwritten, which PythonFMU would leak. */
fmi2Status fmi2GetFMUstate(fmi2Component component, fmi2FMUstate *state) {
    REQUIRE(state);
    fmi2FMUstate earlier = *state;
    fmi2Status status = CALL(fmi2GetFMUstate, state);
    return status == fmi2OK && earlier ? CALL(fmi2FreeFMUstate, &earlier) : status;
}

fmi2Status fmi2SetFMUstate(fmi2Component component, fmi2FMUstate state) {
    REQUIRE(state);
    return CALL(fmi2SetFMUstate, state);
}

fmi2Status fmi2FreeFMUstate(fmi2Component component, fmi2FMUstate *state) {
    REQUIRE(1);
    if (!state || !*state) return fmi2OK;
    fmi2Status status = CALL(fmi2FreeFMUstate, state);
    *state = NULL;
    return status;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component component, fmi2FMUstate state, size_t *size) {
    REQUIRE(state && size);
    return CALL(fmi2SerializedFMUstateSize, state, size);
}

/* PythonFMU copies as many bytes as the buffer holds, however few the state has. */
fmi2Status fmi2SerializeFMUstate(fmi2Component component, fmi2FMUstate state, fmi2Byte bytes[], size_t room) {
    REQUIRE(state && bytes);
    size_t size;
    fmi2Status status = CALL(fmi2SerializedFMUstateSize, state, &size);
    if (status != fmi2OK) return status;
    if (room < size) return fail(self, "the state needs %zu bytes, and the buffer has %zu", size, room);
    return CALL(fmi2SerializeFMUstate, state, bytes, size);
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component component, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *state) {
    REQUIRE(bytes && state);
    return CALL(fmi2DeSerializeFMUstate, bytes, size, state);
}

#define INQUIRY(function, Value, answer)                                                   \
    fmi2Status function(fmi2Component component, const fmi2StatusKind kind, Value *value) { \
        REQUIRE(value);                                                                    \
        return answer;                                                                     \
    }
INQUIRY(fmi2GetRealStatus, fmi2Real, CALL(fmi2GetRealStatus, kind, value))
INQUIRY(fmi2GetBooleanStatus, fmi2Boolean, CALL(fmi2GetBooleanStatus, kind, value))
INQUIRY(fmi2GetStatus, fmi2Status, fmi2Discard)
INQUIRY(fmi2GetIntegerStatus, fmi2Integer, fmi2Discard)
INQUIRY(fmi2GetStringStatus, fmi2String, fmi2Discard)

/* The model description offers none of these. */
#define UNSUPPORTED(function, ...)                                   \
    fmi2Status function(fmi2Component component, ##__VA_ARGS__) {    \
        return fail(component, "%s is not supported", __func__);     \
    }
UNSUPPORTED(fmi2CancelStep)
UNSUPPORTED(fmi2SetRealInputDerivatives, const fmi2ValueReference references[], size_t count,
            const fmi2Integer orders[], const fmi2Real values[])
UNSUPPORTED(fmi2GetRealOutputDerivatives, const fmi2ValueReference references[], size_t count,
            const fmi2Integer orders[], fmi2Real values[])
UNSUPPORTED(fmi2GetDirectionalDerivative, const fmi2ValueReference unknowns[], size_t unknown_count,
            const fmi2ValueReference knowns[], size_t known_count, const fmi2Real seeds[], fmi2Real values[])
