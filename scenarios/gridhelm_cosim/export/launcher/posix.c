/* The worker's process on Linux and macOS. The host's signal handlers and masks are left as they are. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "system.h"

#ifdef __linux__
#include <sys/auxv.h>
#endif
#ifdef __APPLE__
#include <crt_externs.h>
#define environ (*_NSGetEnviron())
#endif

enum { READ, WRITE };

struct Process {
    pid_t id, owner;
    /* We keep the reading end of `requests` too, so that writing to a dead worker raises no SIGPIPE. */
    int requests[2], replies[2];
};

FILE *open_to_read(const char *path) { return fopen(path, "re"); }

int shorten_folder(char folder[PATH_SIZE]) { return 0; }

int own_path(char path[PATH_SIZE]) {
    Dl_info own;
    return dladdr((void *)own_path, &own) && snprintf(path, PATH_SIZE, "%s", own.dli_fname) < PATH_SIZE;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* No other child of the host inherits the ends, and they avoid 0 to 2, which a host may have closed. */
static int open_pipe(int ends[2]) {
    int first[2];
#ifdef __APPLE__
    if (pipe(first)) return 0;
#else
    if (pipe2(first, O_CLOEXEC)) return 0;
#endif
    for (int end = READ; end <= WRITE; end++) {
        ends[end] = fcntl(first[end], F_DUPFD_CLOEXEC, 3);
        close(first[end]);
    }
    return ends[READ] >= 0 && ends[WRITE] >= 0;
}

static void free_process(Process *process) {
    for (int end = READ; end <= WRITE; end++) {
        if (process->requests[end] >= 0) close(process->requests[end]);
        if (process->replies[end] >= 0) close(process->replies[end]);
    }
    free(process);
}

/* Hosts such as MATLAB point the dynamic linker at their own libraries, which are too old for NumPy. */
static char **environment_with(char *library_path) {
    size_t count = 0, kept = 0;
    while (environ && environ[count]) count++;
    char **variables = calloc(count + 2, sizeof *variables);
    if (!variables) return NULL;
    for (size_t i = 0; i < count; i++)
        if (strncmp(environ[i], "LD_", 3) && strncmp(environ[i], "DYLD_", 5)) variables[kept++] = environ[i];
    variables[kept] = library_path;
    return variables;
}

/* The dynamic linker, which can run a program that lacks its executable bit. NULL if it is not known. */
static const char *linker(void) {
#ifdef __linux__
    Dl_info found;
    if (dladdr((void *)getauxval(AT_BASE), &found)) return found.dli_fname;
#endif
    return NULL;
}

/* Most hosts drop the executable bit when they unzip, and only the owner can put it back.
 * Returns the file to execute: the program, or the linker for another user's copy. */
static const char *make_runnable(const char *program) {
    struct stat file;
    if (!access(program, X_OK) || stat(program, &file)) return program;
    mode_t for_readers = (file.st_mode & (S_IRUSR | S_IRGRP | S_IROTH)) >> 2;
    if (!chmod(program, file.st_mode | for_readers)) return program;
    return linker() ? linker() : program;
}

static int spawn(Process *process, const char *runner, const char *program, const char *script,
                 const char *library_path) {
    char setting[PATH_SIZE + sizeof "LD_LIBRARY_PATH="];
    snprintf(setting, sizeof setting, "LD_LIBRARY_PATH=%s", library_path);
    char **variables = environment_with(*library_path ? setting : NULL);
    if (!variables) return ENOMEM;

    posix_spawn_file_actions_t streams;
    posix_spawn_file_actions_init(&streams);
    posix_spawn_file_actions_adddup2(&streams, process->requests[READ], STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&streams, process->replies[WRITE], STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&streams, process->replies[WRITE], STDERR_FILENO);

    /* In a process group of its own, the worker is spared the Ctrl-C that is meant for the host. */
    posix_spawnattr_t attributes;
    sigset_t none;
    sigemptyset(&none);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK);

    char *arguments[] = {(char *)runner, (char *)program, "-E", "-B", "-X", "utf8", (char *)script, NULL};
    int error = posix_spawn(&process->id, runner, &streams, &attributes, arguments + (runner == program), variables);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&streams);
    free(variables);
    return error;
}

Process *start_process(const char *program, const char *script, const char *library_path,
                       char cause[CAUSE_SIZE]) {
    const char *runner = make_runnable(program);
    Process *process = malloc(sizeof *process);
    if (process) *process = (Process){0, getpid(), {-1, -1}, {-1, -1}};
    int ready = process && !access(runner, X_OK) && open_pipe(process->requests) && open_pipe(process->replies);
    int error = ready ? spawn(process, runner, program, script, library_path) : errno;
    if (error) {
        const char *hint = error == EACCES ? " (is its folder mounted noexec?)" : "";
        snprintf(cause, CAUSE_SIZE, "%s%s", strerror(error), hint);
        if (process) free_process(process);
        return NULL;
    }
    close(process->replies[WRITE]);
    process->replies[WRITE] = -1;
    fcntl(process->requests[WRITE], F_SETFL, O_NONBLOCK);
    return process;
}

static Outcome await(struct pollfd *ends, int count, double patience) {
    for (double slice = 1e-3 * WAIT_SLICE_MS; patience > 0;) {
        double began = now();
        int ready = poll(ends, count, WAIT_SLICE_MS);
        double waited = now() - began;
        patience -= waited < slice ? waited : slice;
        if (ready > 0) return DONE;
        if (ready < 0 && errno != EINTR && errno != EAGAIN) return ENDED;
    }
    return LATE;
}

Outcome send_bytes(Process *process, const char *bytes, size_t size, double patience) {
    if (getpid() != process->owner) return FOREIGN;
    while (size) {
        ssize_t sent = write(process->requests[WRITE], bytes, size);
        if (sent >= 0) {
            bytes += sent, size -= sent;
            continue;
        }
        if (errno != EAGAIN && errno != EINTR) return ENDED;
        /* A worker says nothing before it has the whole request, so news from it is its end. */
        struct pollfd ends[] = {{process->requests[WRITE], POLLOUT, 0}, {process->replies[READ], POLLIN, 0}};
        Outcome outcome = await(ends, 2, patience);
        if (outcome != DONE) return outcome;
        if (ends[1].revents) return ENDED;
    }
    return DONE;
}

Outcome receive_bytes(Process *process, char *bytes, size_t room, size_t *size, double patience) {
    ssize_t received;
    do {
        Outcome outcome = await(&(struct pollfd){process->replies[READ], POLLIN, 0}, 1, patience);
        if (outcome != DONE) return outcome;
        received = read(process->replies[READ], bytes, room);
    } while (received < 0 && errno == EINTR);
    *size = received > 0 ? received : 0;
    return received > 0 ? DONE : ENDED;
}

void end_process(Process *process, double grace, char how[CAUSE_SIZE]) {
    /* The result is -1 if the host has reaped the worker, or we are its forked copy. Then the id is not ours. */
    int status;
    pid_t found;
    for (double deadline = now() + grace; !(found = waitpid(process->id, &status, WNOHANG)) && now() < deadline;)
        poll(NULL, 0, 1);
    if (!found) {
        kill(process->id, SIGKILL);
        while ((found = waitpid(process->id, &status, 0)) < 0 && errno == EINTR) continue;
    }
    if (found < 0)
        snprintf(how, CAUSE_SIZE, "an unknown status");
    else if (WIFSIGNALED(status))
        snprintf(how, CAUSE_SIZE, "signal %d (%s)", WTERMSIG(status), strsignal(WTERMSIG(status)));
    else
        snprintf(how, CAUSE_SIZE, "exit status %d", WEXITSTATUS(status));
    free_process(process);
}
