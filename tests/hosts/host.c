/* A plain FMI host: host ROUNDS THREADS (LIBRARY RESOURCE_URI)...
 *
 * Each round loads all the FMUs, steps them, rolls them back, frees them and unloads them. With THREADS
 * set to 1 each FMU has a thread of its own. Messages are used as printf formats, as FMI has it.
 */
#include <dlfcn.h>
#include <malloc.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "fmi2FunctionTypes.h"

typedef struct {
    const char *path, *uri;
    void *library;
    fmi2Component instance;
    pthread_t thread;
} Fmu;

#define FMI(function) ((function##TYPE *)dlsym(fmu->library, #function))
#define CHECK(function, ...) \
    if (FMI(function)(fmu->instance, ##__VA_ARGS__) != fmi2OK) stop(#function)

static pthread_barrier_t loaded;

/* With POISON set, small freed blocks are never reused and are filled with ones. A reference count in one
 * then reaches zero again, so a use after free crashes instead of passing by luck. */
static int poison;
void __libc_free(void *block);

void free(void *block) {
    size_t size = malloc_usable_size(block);
    if (!poison || size > 256) return __libc_free(block);
    for (size_t i = 0; i < size / sizeof(int); i++) ((int *)block)[i] = 1;
}

static void stop(const char *cause) {
    fprintf(stderr, "stopped at %s\n", cause);
    exit(1);
}

static void print(fmi2ComponentEnvironment environment, fmi2String name, fmi2Status status,
                  fmi2String category, fmi2String format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
}

static const fmi2CallbackFunctions callbacks = {print, calloc, free, NULL, NULL};

static void load(Fmu *fmu) {
    if (!(fmu->library = dlopen(fmu->path, RTLD_NOW | RTLD_LOCAL))) stop(dlerror());
}

static void simulate(Fmu *fmu) {
    fmi2FMUstate state = NULL;
    fmu->instance = FMI(fmi2Instantiate)("c", fmi2CoSimulation, "", fmu->uri, &callbacks, 0, 0);
    if (!fmu->instance) stop("fmi2Instantiate");
    CHECK(fmi2SetupExperiment, 0, 0, 0, 0, 0);
    CHECK(fmi2EnterInitializationMode);
    CHECK(fmi2ExitInitializationMode);
    CHECK(fmi2GetFMUstate, &state);
    for (int step = 0; step < 20; step++) CHECK(fmi2DoStep, step * 0.2, 0.2, 0);
    CHECK(fmi2SetFMUstate, state);
    CHECK(fmi2FreeFMUstate, &state);
    CHECK(fmi2DoStep, 0, 0.2, 1);
    CHECK(fmi2Terminate);
}

static void *simulate_at_once(void *fmu) {
    pthread_barrier_wait(&loaded);
    simulate(fmu);
    return NULL;
}

int main(int count, char **arguments) {
    int rounds = atoi(arguments[1]), threads = atoi(arguments[2]), size = (count - 3) / 2, runs = 0;
    Fmu fmus[size], *end = fmus + size, *fmu;
    for (int i = 0; i < size; i++) fmus[i] = (Fmu){arguments[3 + 2 * i], arguments[4 + 2 * i]};
    poison = getenv("POISON") != NULL;
    pthread_barrier_init(&loaded, NULL, size);
    while (rounds--) {
        for (fmu = fmus; fmu < end; fmu++) load(fmu);
        for (fmu = fmus; fmu < end; fmu++) {
            if (threads) pthread_create(&fmu->thread, NULL, simulate_at_once, fmu);
            else simulate(fmu);
        }
        for (fmu = fmus; fmu < end; fmu++, runs++) {
            if (threads) pthread_join(fmu->thread, NULL);
            FMI(fmi2FreeInstance)(fmu->instance);
            dlclose(fmu->library);
        }
    }
    printf("%d runs\n", runs);
    return 0;
}
