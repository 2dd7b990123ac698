/* What the launcher needs of the operating system: posix.c or windows.c. On Windows, text is UTF-8. */
#ifndef GRIDHELM_SYSTEM_H
#define GRIDHELM_SYSTEM_H

#include <stddef.h>
#include <stdio.h>

enum { PATH_SIZE = 4096, CAUSE_SIZE = 512 };

typedef struct Process Process;
typedef enum { DONE, ENDED, LATE, FOREIGN } Outcome;

FILE *open_to_read(const char *path);

/* On Windows, gives a deep folder its short name, if it has one, and returns its full length. Otherwise 0. */
int shorten_folder(char folder[PATH_SIZE]);

/* The file of this library. Returns 0 if that is unknown. */
int own_path(char path[PATH_SIZE]);

/* Runs `program -E -B -X utf8 script`, with its standard streams leading to this process.
 * `library_path` takes the place of the host's LD_LIBRARY_PATH. Returns NULL, and the cause, if it fails. */
Process *start_process(const char *program, const char *script, const char *library_path,
                       char cause[CAUSE_SIZE]);

/* Waiting is counted in slices, so that a machine's sleep, or a stop of host and worker, costs only one. */
enum { WAIT_SLICE_MS = 250 };

/* Both give up once nothing has moved for `patience` seconds. Receiving takes what has come, at least a byte. */
Outcome send_bytes(Process *process, const char *bytes, size_t size, double patience);
Outcome receive_bytes(Process *process, char *bytes, size_t room, size_t *size, double patience);

/* Frees the process, and says how it ended. It is killed if it still runs after `grace` seconds. */
void end_process(Process *process, double grace, char how[CAUSE_SIZE]);

#endif
