/* An FMU instance, and its talk with the worker. gridhelm/fmi/worker.py is the other side. */
#ifndef GRIDHELM_INSTANCE_H
#define GRIDHELM_INSTANCE_H

#include <stdint.h>

#include "fmi2FunctionTypes.h"
#include "system.h"

typedef enum { RESET, SET_UP, INITIALISE, STEP, TERMINATE, READ, WRITE, SAVE, CHECK, RESTORE } Operation;

/* A variable's kind is its type, plus INPUT if it is one. */
typedef enum { REAL, INTEGER, BOOLEAN, STRING, INPUT } Kind;

typedef struct {
    char *bytes;
    size_t size, room;
} Buffer;

typedef struct {
    char *name;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;

    char program[PATH_SIZE], script[PATH_SIZE], library_path[PATH_SIZE];
    int depth; /* the length of the resources' path, if that is near the system's limit */
    double patience;
    Process *worker; /* NULL once it is lost */
    Buffer request, reply;
    const char *result; /* of the last operation, within `reply` */
    size_t result_size;

    /* Hosts may make one call for each scalar, so they read and write a copy of the slave's variables. */
    Buffer kinds;                      /* a byte for each value reference */
    Buffer values;                     /* a double for each, and then the texts of the strings */
    int current;                       /* `values` is up to date */
    int running;                       /* no output follows an input before the next step */
    size_t unsent_first, unsent_after; /* these values hold inputs that go with the next request */

    int terminated;
    double reached;
} Instance;

/* Logs the cause, and returns fmi2Error. */
fmi2Status fail(Instance *self, const char *format, ...);

int append(Buffer *buffer, const void *bytes, size_t size);

/* Finds the resources, checks the GUID, and learns from them how to start the worker. */
fmi2Status locate(Instance *self, const char *guid, const char *uri);

/* Starts a worker with a new slave, unless there is one. */
fmi2Status ensure_worker(Instance *self);

void end_worker(Instance *self);

fmi2Status ask(Instance *self, Operation operation, const void *argument, size_t size);

#endif
