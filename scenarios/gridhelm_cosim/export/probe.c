/* A host with no Python in it, for `gridhelm doctor`: probe LIBRARY GUID RESOURCE_URI STEP
 *
 * It runs the FMU twice and unloads it in between, as a tool does when its user presses Run again.
 */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "fmi2FunctionTypes.h"

#ifdef _WIN32
#include <windows.h>

/* The arguments of main have lost the letters that the system's code page lacks. */
static void *load(const char *path) {
    int count;
    return LoadLibraryW(CommandLineToArgvW(GetCommandLineW(), &count)[1]);
}

static const char *dlerror(void) {
    static char text[64];
    snprintf(text, sizeof text, "LoadLibrary fails with error %lu", GetLastError());
    return text;
}
#define dlsym(library, name) (void *)GetProcAddress(library, name)
#define dlclose FreeLibrary
#else
#include <dlfcn.h>

static void *load(const char *path) { return dlopen(path, RTLD_NOW | RTLD_LOCAL); }
#endif

#define FMI(function) ((function##TYPE *)find(library, #function))
#define CHECK(function, ...) check(FMI(function)(instance, ##__VA_ARGS__) <= fmi2Warning, #function)

static int explained;

static void log_error(fmi2ComponentEnvironment environment, fmi2String name, fmi2Status status,
                      fmi2String category, fmi2String format, ...) {
    if (status <= fmi2Warning) return;
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    explained = 1;
}

static void check(int succeeded, const char *what) {
    if (succeeded) return;
    if (!explained) fprintf(stderr, "%s failed\n", what);
    _Exit(1);
}

static void *find(void *library, const char *name) {
    void *function = dlsym(library, name);
    check(function != NULL, name);
    return function;
}

int main(int count, char **arguments) {
    const fmi2CallbackFunctions callbacks = {log_error, calloc, free, NULL, NULL};
    if (count != 5) return 2;
    for (int run = 0; run < 2; run++) {
        void *library = load(arguments[1]);
        if (!library) return fprintf(stderr, "%s\n", dlerror()), 1;
        fmi2Component instance = FMI(fmi2Instantiate)("probe", fmi2CoSimulation, arguments[2], arguments[3],
                                                      &callbacks, fmi2False, fmi2False);
        check(instance != NULL, "fmi2Instantiate");
        CHECK(fmi2SetupExperiment, fmi2False, 0, 0, fmi2False, 0);
        CHECK(fmi2EnterInitializationMode);
        CHECK(fmi2ExitInitializationMode);
        CHECK(fmi2DoStep, 0, atof(arguments[4]), fmi2True);
        CHECK(fmi2Terminate);
        FMI(fmi2FreeInstance)(instance);
        dlclose(library);
    }
    return 0;
}
