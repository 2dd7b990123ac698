/* The worker's process on Windows. It lives in a job, which the system ends when the host is gone. */
#define WIN32_LEAN_AND_MEAN
#include <stdlib.h>
#include <string.h>
#include <windows.h>

#include "system.h"

enum { PIPE_BUFFER = 1 << 16, STREAMS = 3, COMMAND_SIZE = 2 * PATH_SIZE + 32, KILL_WAIT_MS = 10000 };
/* Room for the longest path within the resources, which has about 100 characters. */
enum { LONGEST_ENTRY = 130 };

struct Process {
    HANDLE process, job, pipe, event;
};

static int widen(const char *text, wchar_t *wide, int room) {
    if (!MultiByteToWideChar(CP_UTF8, MB_ERR_INVALID_CHARS, text, -1, wide, room)) return 0;
    for (; *wide; wide++)
        if (*wide == L'/') *wide = L'\\';
    return 1;
}

static int narrow(const wchar_t *wide, char *text, int room) {
    return WideCharToMultiByte(CP_UTF8, 0, wide, -1, text, room, NULL, NULL);
}

int shorten_folder(char folder[PATH_SIZE]) {
    /* With this prefix, Windows takes a path of any length. It starts no program by one. */
    static const wchar_t LONG[] = L"\\\\?\\";
    enum { PREFIX = sizeof LONG / sizeof *LONG - 1 };
    wchar_t given[PATH_SIZE], full[PREFIX + PATH_SIZE], brief[PATH_SIZE];
    if (!widen(folder, given, PATH_SIZE)) return 0;
    DWORD length = GetFullPathNameW(given, PATH_SIZE, wcscpy(full, LONG) + PREFIX, NULL);
    if (length < MAX_PATH - LONGEST_ENTRY || length >= PATH_SIZE) return 0;
    char text[PATH_SIZE];
    DWORD shortened = GetShortPathNameW(full, brief, PATH_SIZE);
    if (shortened > PREFIX && shortened < PATH_SIZE && narrow(brief + PREFIX, text, PATH_SIZE)) strcpy(folder, text);
    return (int)length;
}

FILE *open_to_read(const char *path) {
    wchar_t wide[PATH_SIZE];
    return widen(path, wide, PATH_SIZE) ? _wfopen(wide, L"rbN") : NULL;
}

int own_path(char path[PATH_SIZE]) {
    HMODULE own;
    wchar_t wide[PATH_SIZE];
    DWORD by_address = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT;
    if (!GetModuleHandleExW(by_address, (LPCWSTR)(void *)own_path, &own)) return 0;
    if (!GetModuleFileNameW(own, wide, PATH_SIZE) || !narrow(wide, path, PATH_SIZE)) return 0;
    for (; *path; path++)
        if (*path == '\\') *path = '/';
    return 1;
}

static void close_handle(HANDLE handle) {
    if (handle && handle != INVALID_HANDLE_VALUE) CloseHandle(handle);
}

static void free_process(Process *process) {
    close_handle(process->pipe);
    close_handle(process->event);
    close_handle(process->job);
    close_handle(process->process);
    free(process);
}

/* Only a named pipe can be waited for with a time limit. It has room for one client, and that is us. */
static int open_pipe(Process *process, HANDLE streams[STREAMS]) {
    char name[96];
    LARGE_INTEGER time;
    QueryPerformanceCounter(&time);
    snprintf(name, sizeof name, "\\\\.\\pipe\\gridhelm-%lu-%p-%lu", GetCurrentProcessId(), (void *)process,
             time.LowPart);
    process->pipe = CreateNamedPipeA(name, PIPE_ACCESS_DUPLEX | FILE_FLAG_OVERLAPPED | FILE_FLAG_FIRST_PIPE_INSTANCE,
                                     PIPE_REJECT_REMOTE_CLIENTS, 1, PIPE_BUFFER, PIPE_BUFFER, 0, NULL);
    if (process->pipe == INVALID_HANDLE_VALUE) return 0;
    SECURITY_ATTRIBUTES inherited = {sizeof inherited, NULL, TRUE};
    streams[0] = CreateFileA(name, GENERIC_READ | GENERIC_WRITE, 0, &inherited, OPEN_EXISTING, 0, NULL);
    if (streams[0] == INVALID_HANDLE_VALUE) return 0;
    /* The worker closes its streams one by one, so each needs its own handle. */
    HANDLE self = GetCurrentProcess();
    for (int i = 1; i < STREAMS; i++)
        if (!DuplicateHandle(self, streams[0], self, &streams[i], 0, TRUE, DUPLICATE_SAME_ACCESS)) return 0;
    return (process->event = CreateEventW(NULL, TRUE, FALSE, NULL)) != NULL;
}

static int open_job(Process *process) {
    JOBOBJECT_EXTENDED_LIMIT_INFORMATION limits = {0};
    limits.BasicLimitInformation.LimitFlags =
        JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE | JOB_OBJECT_LIMIT_DIE_ON_UNHANDLED_EXCEPTION;
    return (process->job = CreateJobObjectW(NULL, NULL)) &&
           SetInformationJobObject(process->job, JobObjectExtendedLimitInformation, &limits, sizeof limits);
}

static int spawn(Process *process, const char *program, const char *script, HANDLE streams[STREAMS]) {
    char line[COMMAND_SIZE];
    wchar_t file[PATH_SIZE], command[COMMAND_SIZE];
    /* A path on Windows holds no quotation mark. */
    snprintf(line, sizeof line, "\"%s\" -E -B -X utf8 \"%s\"", program, script);
    if (!widen(program, file, PATH_SIZE) || !widen(line, command, COMMAND_SIZE)) return 0;

    /* The worker inherits its streams, and none of the host's other handles. */
    void *room[32];
    SIZE_T size = sizeof room;
    STARTUPINFOEXW start = {{.cb = sizeof start, .dwFlags = STARTF_USESTDHANDLES, .hStdInput = streams[0],
                             .hStdOutput = streams[1], .hStdError = streams[2]},
                            (LPPROC_THREAD_ATTRIBUTE_LIST)room};
    if (!InitializeProcThreadAttributeList(start.lpAttributeList, 1, 0, &size)) return 0;
    PROCESS_INFORMATION made;
    int started = UpdateProcThreadAttribute(start.lpAttributeList, 0, PROC_THREAD_ATTRIBUTE_HANDLE_LIST, streams,
                                            STREAMS * sizeof *streams, NULL, NULL) &&
                  CreateProcessW(file, command, NULL, NULL, TRUE,
                                 EXTENDED_STARTUPINFO_PRESENT | CREATE_NO_WINDOW | CREATE_SUSPENDED, NULL, NULL,
                                 &start.StartupInfo, &made);
    DeleteProcThreadAttributeList(start.lpAttributeList);
    if (!started) return 0;
    process->process = made.hProcess;
    /* A sandbox may forbid jobs. The worker then still ends when it finds its pipe closed. */
    AssignProcessToJobObject(process->job, made.hProcess);
    ResumeThread(made.hThread);
    CloseHandle(made.hThread);
    return 1;
}

static void explain(DWORD error, char cause[CAUSE_SIZE]) {
    wchar_t text[CAUSE_SIZE / 4];
    DWORD one_line = FORMAT_MESSAGE_FROM_SYSTEM | FORMAT_MESSAGE_IGNORE_INSERTS | FORMAT_MESSAGE_MAX_WIDTH_MASK;
    DWORD length = FormatMessageW(one_line, NULL, error, 0, text, CAUSE_SIZE / 4, NULL);
    while (length && (text[length - 1] == L' ' || text[length - 1] == L'.')) text[--length] = 0;
    if (!length || !narrow(text, cause, CAUSE_SIZE)) snprintf(cause, CAUSE_SIZE, "error %lu", error);
}

Process *start_process(const char *program, const char *script, const char *library_path,
                       char cause[CAUSE_SIZE]) {
    HANDLE streams[STREAMS] = {0};
    Process *process = calloc(1, sizeof *process);
    int started =
        process && open_pipe(process, streams) && open_job(process) && spawn(process, program, script, streams);
    if (!started) explain(process ? GetLastError() : ERROR_NOT_ENOUGH_MEMORY, cause);
    for (int i = 0; i < STREAMS; i++) close_handle(streams[i]);
    if (!started && process) free_process(process);
    return started ? process : NULL;
}

static Outcome finish(Process *process, BOOL at_once, OVERLAPPED *transfer, DWORD *moved, double patience) {
    if (!at_once && GetLastError() != ERROR_IO_PENDING) return ENDED;
    DWORD woken = WAIT_OBJECT_0;
    if (!at_once) {
        /* Another child of the host may have inherited the pipe, which then outlives the worker. */
        do woken = WaitForMultipleObjects(2, (HANDLE[]){process->event, process->process}, FALSE, WAIT_SLICE_MS);
        while (woken == WAIT_TIMEOUT && (patience -= 1e-3 * WAIT_SLICE_MS) > 0);
        if (woken != WAIT_OBJECT_0) CancelIoEx(process->pipe, transfer);
    }
    if (GetOverlappedResult(process->pipe, transfer, moved, TRUE)) return DONE;
    return woken == WAIT_TIMEOUT ? LATE : ENDED;
}

static DWORD at_most_a_buffer(size_t size) { return size < PIPE_BUFFER ? (DWORD)size : PIPE_BUFFER; }

Outcome send_bytes(Process *process, const char *bytes, size_t size, double patience) {
    for (DWORD sent; size; bytes += sent, size -= sent) {
        OVERLAPPED transfer = {.hEvent = process->event};
        BOOL at_once = WriteFile(process->pipe, bytes, at_most_a_buffer(size), NULL, &transfer);
        Outcome outcome = finish(process, at_once, &transfer, &sent, patience);
        if (outcome != DONE) return outcome;
    }
    return DONE;
}

Outcome receive_bytes(Process *process, char *bytes, size_t room, size_t *size, double patience) {
    DWORD received = 0;
    OVERLAPPED transfer = {.hEvent = process->event};
    BOOL at_once = ReadFile(process->pipe, bytes, at_most_a_buffer(room), NULL, &transfer);
    Outcome outcome = finish(process, at_once, &transfer, &received, patience);
    *size = received;
    return outcome;
}

/* A virtual environment's python.exe runs the interpreter as its child, which holds the FMU's files open. */
static void await_empty_job(HANDLE job) {
    JOBOBJECT_BASIC_ACCOUNTING_INFORMATION count;
    for (ULONGLONG deadline = GetTickCount64() + KILL_WAIT_MS; GetTickCount64() < deadline; Sleep(1))
        if (!QueryInformationJobObject(job, JobObjectBasicAccountingInformation, &count, sizeof count, NULL) ||
            !count.ActiveProcesses)
            return;
}

void end_process(Process *process, double grace, char how[CAUSE_SIZE]) {
    DWORD status = 0;
    WaitForSingleObject(process->process, (DWORD)(1e3 * grace));
    TerminateJobObject(process->job, 1);
    TerminateProcess(process->process, 1);
    WaitForSingleObject(process->process, KILL_WAIT_MS);
    await_empty_job(process->job);
    GetExitCodeProcess(process->process, &status);
    snprintf(how, CAUSE_SIZE, status > 0xFFFF ? "exit status 0x%lX" : "exit status %lu", status);
    free_process(process);
}
