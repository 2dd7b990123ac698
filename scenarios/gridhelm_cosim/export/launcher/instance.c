#include "instance.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

/* Until it has said this, what a worker writes is Python's own output, such as why it cannot start. */
static const char GREETING[] = "\001gridhelm worker\001";
static const char TIMEOUT_VARIABLE[] = "GRIDHELM_FMU_TIMEOUT";
static const double DEFAULT_TIMEOUT_S = 60, DYING_S = 1;
enum { READ_SIZE = 1 << 16, LAST_WORDS = 600, MAX_BANNER = 1 << 20, TEXT_SIZE = 3 * PATH_SIZE };

/* Followed by `count` values from the reference `first` on, and by the argument. */
typedef struct {
    uint32_t operation, first, count, argument_size;
} Request;

/* Followed by the values if they have changed, by the result, and by the log: a status and a text each. */
typedef struct {
    uint32_t status, current, running, values_size, result_size, log_size;
} Reply;

/* ---- Messages ---- */

/* Some hosts print the text as it is and others as a format, so it has to do as both. */
static void tell(Instance *self, fmi2Status status, const char *text) {
    const char *category = status == fmi2Warning ? "logStatusWarning" : "logStatusError";
    if (self && self->logger) self->logger(self->environment, self->name, status, category, text);
}

fmi2Status fail(Instance *self, const char *format, ...) {
    char plain[TEXT_SIZE], escaped[2 * TEXT_SIZE], *out = escaped;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(plain, sizeof plain, format, arguments);
    va_end(arguments);
    for (const char *in = plain; *in; in++)
        if ((*out++ = *in) == '%') *out++ = '%';
    *out = 0;
    tell(self, fmi2Error, escaped);
    return fmi2Error;
}

static int reserve(Buffer *buffer, size_t more) {
    if (buffer->size + more <= buffer->room) return 1;
    char *bytes = realloc(buffer->bytes, 2 * buffer->size + more);
    if (bytes) buffer->bytes = bytes, buffer->room = 2 * buffer->size + more;
    return bytes != NULL;
}

int append(Buffer *buffer, const void *bytes, size_t size) {
    if (!reserve(buffer, size)) return 0;
    if (size) memcpy(buffer->bytes + buffer->size, bytes, size);
    buffer->size += size;
    return 1;
}

/* ---- The resources ---- */

static int join(char path[PATH_SIZE], const char *folder, const char *name) {
    return snprintf(path, PATH_SIZE, "%s/%s", folder, name) < PATH_SIZE;
}

static FILE *open_recipe(Instance *self, char folder[PATH_SIZE]) {
    char path[PATH_SIZE];
    self->depth = shorten_folder(folder);
    return join(path, folder, "launcher.txt") ? open_to_read(path) : NULL;
}

static const char *after(const char *text, const char *prefix) {
    return strncmp(text, prefix, strlen(prefix)) ? text : text + strlen(prefix);
}

static int has_drive(const char *path) { return isalpha((unsigned char)path[0]) && path[1] == ':'; }

static char *decode(char *path, const char *in) {
    char *out = path;
    while (*in) {
        if (in[0] == '%' && isxdigit((unsigned char)in[1]) && isxdigit((unsigned char)in[2])) {
            *out++ = (char)strtol((char[]){in[1], in[2], 0}, NULL, 16);
            in += 3;
        } else {
            *out++ = *in++;
        }
    }
    *out = 0;
    return path;
}

/* Hosts give a proper URI, or one that is not escaped, or none. The last resort is beside the binary. */
static FILE *find_recipe(Instance *self, char folder[PATH_SIZE], const char *uri) {
    FILE *recipe;
    if (uri && strlen(uri) < PATH_SIZE) {
        const char *path = after(after(after(uri, "file:"), "//localhost"), "//");
        if (*path == '/' && has_drive(path + 1)) path++;
        if ((recipe = open_recipe(self, decode(folder, path))) || (recipe = open_recipe(self, strcpy(folder, path))))
            return recipe;
    }
    char binary[PATH_SIZE], *slash;
    if (!own_path(binary) || !(slash = strrchr(binary, '/'))) return NULL;
    *slash = 0;
    return join(folder, binary, "../../resources") ? open_recipe(self, folder) : NULL;
}

static int read_line(FILE *file, char line[PATH_SIZE]) {
    if (!fgets(line, PATH_SIZE, file)) return 0;
    line[strcspn(line, "\r\n")] = 0;
    return 1;
}

/* Whole seconds, since strtod would follow the host's locale. */
static fmi2Status read_timeout(Instance *self) {
    const char *text = getenv(TIMEOUT_VARIABLE);
    char *end = "";
    self->patience = text && *text ? strtol(text, &end, 10) : DEFAULT_TIMEOUT_S;
    if (self->patience >= 1 && !*end) return fmi2OK;
    return fail(self, "%s is '%s', but must be a whole number of seconds, 1 or more", TIMEOUT_VARIABLE, text);
}

fmi2Status locate(Instance *self, const char *guid, const char *uri) {
    char folder[PATH_SIZE], own_guid[PATH_SIZE], program[PATH_SIZE];
    FILE *recipe = find_recipe(self, folder, uri);
    if (!recipe) return fail(self, "the FMU's resources are not at %s", uri ? uri : "a null location");
    int whole = read_line(recipe, own_guid) && read_line(recipe, program) && read_line(recipe, self->library_path);
    fclose(recipe);
    if (!whole) return fail(self, "%s/launcher.txt is cut off", folder);
    if (!guid || strcmp(guid, own_guid))
        return fail(self, "the host asks for the GUID %s, but this FMU has %s; import it into the host again",
                    guid ? guid : "(null)", own_guid);

    int inside = program[0] == '.' && program[1] == '/';
    if (!inside) strcpy(self->program, program);
    if ((inside && !join(self->program, folder, program + 2)) || !join(self->script, folder, "worker.py"))
        return fail(self, "the path %s is too long", folder);
    return read_timeout(self);
}

/* ---- The worker ---- */

static void drop_worker(Instance *self, double grace, char how[CAUSE_SIZE]) {
    if (self->worker) end_process(self->worker, grace, how);
    self->worker = NULL;
    self->current = self->running = 0;
    self->unsent_first = self->unsent_after = 0;
}

void end_worker(Instance *self) { drop_worker(self, 0, (char[CAUSE_SIZE]){0}); }

static fmi2Status lose_worker(Instance *self, Outcome outcome, const char *last_words) {
    char how[CAUSE_SIZE];
    drop_worker(self, outcome == ENDED ? DYING_S : 0, how);
    if (outcome == FOREIGN) return fail(self, "this instance belongs to the process from which this one was forked");
    if (outcome == LATE)
        return fail(self, "the FMU's Python gave no answer for %.0f s, and was ended; %s sets that limit",
                    self->patience, TIMEOUT_VARIABLE);
    return fail(self, "the FMU's Python (%s) ended with %s%s%s", self->program, how, *last_words ? ": " : "", last_words);
}

static Outcome receive_until(Instance *self, size_t size) {
    Buffer *reply = &self->reply;
    for (size_t received; reply->size < size; reply->size += received) {
        if (!reserve(reply, READ_SIZE)) return ENDED;
        Outcome outcome =
            receive_bytes(self->worker, reply->bytes + reply->size, reply->room - reply->size, &received, self->patience);
        if (outcome != DONE) return outcome;
    }
    return DONE;
}

/* The end of what Python has printed, on one line. */
static const char *last_words(const Buffer *output, char line[LAST_WORDS + 1]) {
    size_t length = 0;
    for (size_t i = output->size > LAST_WORDS ? output->size - LAST_WORDS : 0; i < output->size; i++) {
        unsigned char letter = output->bytes[i];
        if (letter > ' ') line[length++] = letter < 128 ? letter : '?';
        else if (length && line[length - 1] != ' ') line[length++] = ' ';
    }
    line[length - (length && line[length - 1] == ' ')] = 0;
    return line;
}

static fmi2Status await_greeting(Instance *self) {
    Buffer *output = &self->reply;
    const size_t length = strlen(GREETING);
    output->size = 0;
    while (output->size < length || memcmp(output->bytes + output->size - length, GREETING, length)) {
        Outcome outcome = output->size < MAX_BANNER ? receive_until(self, output->size + 1) : ENDED;
        if (outcome != DONE) return lose_worker(self, outcome, last_words(output, (char[LAST_WORDS + 1]){0}));
    }
    return fmi2OK;
}

fmi2Status ensure_worker(Instance *self) {
    char cause[CAUSE_SIZE];
    if (self->worker) return fmi2OK;
    if (!(self->worker = start_process(self->program, self->script, self->library_path, cause)))
        return fail(self, "the FMU's Python (%s) cannot be started: %s. An FMU from gridhelm build --bind-python "
                          "works only where it was built, and one from --standalone needs all its files",
                    self->program, cause);
    fmi2Status status = await_greeting(self);
    if (status == fmi2OK) status = ask(self, RESET, NULL, 0);
    self->kinds.size = 0;
    if (status == fmi2OK && !append(&self->kinds, self->result, self->result_size)) status = fail(self, "out of memory");
    if (status != fmi2OK) end_worker(self);
    return status;
}

static int compose(Instance *self, Operation operation, const void *argument, size_t size) {
    Request head = {operation, self->unsent_first, self->unsent_after - self->unsent_first, size};
    self->request.size = 0;
    return size <= UINT32_MAX && append(&self->request, &head, sizeof head) &&
           (!head.count || append(&self->request, (double *)self->values.bytes + head.first, head.count * sizeof(double))) &&
           append(&self->request, argument, size);
}

fmi2Status ask(Instance *self, Operation operation, const void *argument, size_t size) {
    if (!self->worker) return fail(self, "the FMU's Python has ended; fmi2Reset and fmi2SetFMUstate start a new one");
    if (!compose(self, operation, argument, size)) return fail(self, "out of memory");
    self->unsent_first = self->unsent_after = self->reply.size = 0;

    Reply head;
    Outcome outcome = send_bytes(self->worker, self->request.bytes, self->request.size, self->patience);
    if (outcome == DONE) outcome = receive_until(self, sizeof head);
    if (outcome != DONE) return lose_worker(self, outcome, "");
    memcpy(&head, self->reply.bytes, sizeof head);
    outcome = receive_until(self, sizeof head + (size_t)head.values_size + head.result_size + head.log_size);
    if (outcome != DONE) return lose_worker(self, outcome, "");

    const char *values = self->reply.bytes + sizeof head;
    self->current = head.current, self->running = head.running;
    self->result = values + head.values_size, self->result_size = head.result_size;
    if (head.values_size) {
        self->values.size = 0;
        if (!append(&self->values, values, head.values_size)) return end_worker(self), fail(self, "out of memory");
    }
    const char *entry = self->result + head.result_size, *end = entry + head.log_size;
    for (; entry < end; entry += strlen(entry + 1) + 2) tell(self, (fmi2Status)*entry, entry + 1);
    return (fmi2Status)head.status;
}
