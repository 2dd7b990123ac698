/* Times an FMU in a plain C host, for hosts.py: hosts LIBRARY GUID RESOURCE_URI STEP < LISTS
 *
 * LISTS holds the count of the inputs, each one's reference and value, the count of the outputs, and each one's
 * reference. Prints the seconds for the load, for a step with one call for all values, and with one for each.
 */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "fmi2FunctionTypes.h"

#define FMI(function) ((function##TYPE *)dlsym(library, #function))
enum { MOST = 10000, STEPS = 600 };

static unsigned inputs[MOST], outputs[MOST];
static double usual[MOST], values[MOST], seconds[2][STEPS];

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static void check(int succeeded) {
    if (!succeeded) exit(1);
}

static void ignore(void *environment, fmi2String name, fmi2Status status, fmi2String category, fmi2String text, ...) {}

static int ascending(const void *a, const void *b) { return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b); }

int main(int count, char **arguments) {
    int ins, outs;
    check(scanf("%d", &ins) == 1 && ins <= MOST);
    for (int i = 0; i < ins; i++) check(scanf("%u %lf", &inputs[i], &usual[i]) == 2);
    check(scanf("%d", &outs) == 1 && outs <= MOST);
    for (int i = 0; i < outs; i++) check(scanf("%u", &outputs[i]) == 1);

    double start = now(), step = atof(arguments[4]);
    void *library = dlopen(arguments[1], RTLD_NOW);
    check(library != NULL);
    fmi2CallbackFunctions callbacks = {ignore};
    fmi2Component fmu = FMI(fmi2Instantiate)("timed", fmi2CoSimulation, arguments[2], arguments[3], &callbacks, 0, 0);
    check(fmu && !FMI(fmi2SetupExperiment)(fmu, 0, 0, 0, 0, 0) && !FMI(fmi2EnterInitializationMode)(fmu) &&
          !FMI(fmi2ExitInitializationMode)(fmu));
    printf("%g", now() - start);

    fmi2SetRealTYPE *set = FMI(fmi2SetReal);
    fmi2GetRealTYPE *get = FMI(fmi2GetReal);
    fmi2DoStepTYPE *do_step = FMI(fmi2DoStep);
    for (int number = 0; number < 2 * STEPS; number++) {
        int singly = number % 2;
        /* Measurements move a little, or they would count as frozen. A negative value marks "unconnected". */
        for (int i = 0; i < ins; i++) values[i] = usual[i] * (1 + (usual[i] > 0) * 1e-5 * (drand48() - 0.5));
        start = now();
        for (int i = 0; i < ins; i += singly ? 1 : ins) check(!set(fmu, inputs + i, singly ? 1 : ins, values + i));
        check(!do_step(fmu, number * step, step, 1));
        for (int i = 0; i < outs; i += singly ? 1 : outs) check(!get(fmu, outputs + i, singly ? 1 : outs, values + i));
        seconds[singly][number / 2] = now() - start;
    }
    for (int singly = 0; singly < 2; singly++) {
        qsort(seconds[singly], STEPS, sizeof(double), ascending);
        printf(" %g", seconds[singly][STEPS / 2]);
    }
    FMI(fmi2FreeInstance)(fmu);
    return 0;
}
