/* A plain FMI host: host ROUNDS THREADS (LIBRARY GUID RESOURCE_URI FIRST COUNT)...
 *
 * Each round loads all the FMUs, steps them, rolls them back, frees them and unloads them. With THREADS
 * set to 1 each FMU has a thread of its own. Messages are used as printf formats, as FMI has it.
 * If COUNT is above 0, the variable 0 is moved at each step, and COUNT Reals from FIRST on are printed exactly.
 */
#include <malloc.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "fmi2FunctionTypes.h"

#ifdef _WIN32
#include <windows.h>
#define dlsym(library, name) (void *)GetProcAddress(library, name)
#define dlclose FreeLibrary
#define dlerror() "LoadLibraryEx"

/* As careful hosts load it: PATH is not searched for what the library depends on. */
static void *open_library(int argument, const char *path) {
    int count;
    wchar_t *wide = CommandLineToArgvW(GetCommandLineW(), &count)[argument];
    return LoadLibraryExW(wide, NULL, LOAD_LIBRARY_SEARCH_DEFAULT_DIRS);
}
#else
#include <dlfcn.h>

static void *open_library(int argument, const char *path) { return dlopen(path, RTLD_NOW | RTLD_LOCAL); }
#endif

typedef struct {
    int argument;
    const char *path, *guid, *uri;
    unsigned first, count;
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
#ifdef __GLIBC__
void __libc_free(void *block);

void free(void *block) {
    size_t size = malloc_usable_size(block);
    if (!poison || size > 256) return __libc_free(block);
    for (size_t i = 0; i < size / sizeof(int); i++) ((int *)block)[i] = 1;
}
#endif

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
    if (!(fmu->library = open_library(fmu->argument, fmu->path))) stop(dlerror());
}

static void step(Fmu *fmu, int number) {
    double value;
    if (fmu->count) {
        CHECK(fmi2GetReal, &(unsigned){0}, 1, &value);
        CHECK(fmi2SetReal, &(unsigned){0}, 1, &(double){value + (number % 3 - 1.25) / 128});
    }
    CHECK(fmi2DoStep, number * 0.2, 0.2, 0);
    for (unsigned reference = fmu->first; reference < fmu->first + fmu->count; reference++) {
        CHECK(fmi2GetReal, &reference, 1, &value);
        printf("%.17g\n", value);
    }
}

static void simulate(Fmu *fmu) {
    fmi2FMUstate state = NULL;
    fmu->instance = FMI(fmi2Instantiate)("c", fmi2CoSimulation, fmu->guid, fmu->uri, &callbacks, 0, 0);
    if (!fmu->instance) stop("fmi2Instantiate");
    CHECK(fmi2SetupExperiment, 0, 0, 0, 0, 0);
    CHECK(fmi2EnterInitializationMode);
    CHECK(fmi2ExitInitializationMode);
    CHECK(fmi2GetFMUstate, &state);
    for (int number = 0; number < 20; number++) step(fmu, number);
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
    int rounds = atoi(arguments[1]), threads = atoi(arguments[2]), size = (count - 3) / 5, runs = 0;
    Fmu fmus[size], *end = fmus + size, *fmu;
    for (int i = 0; i < size; i++) {
        char **own = arguments + 3 + 5 * i;
        fmus[i] = (Fmu){3 + 5 * i, own[0], own[1], own[2], atoi(own[3]), atoi(own[4])};
    }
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
