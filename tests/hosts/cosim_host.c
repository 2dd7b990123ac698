/* Runs an SSP package in libcosim: host PACKAGE ROWS PERIOD_NS COMPONENT VALUE_REFERENCE...
 *
 * Prints the component's values at the end of each period. The step is the one that the package names.
 * libcosimpy ships no header, so what is used of libcosim's C interface is declared here.
 */
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    char name[1024];
    int index;
} Slave;

void cosim_log_set_output_level(int level);
const char *cosim_last_error_message(void);
void *cosim_ssp_execution_create(const char *path, bool has_start, int64_t start);
size_t cosim_execution_get_num_slaves(void *execution);
int cosim_execution_get_slave_infos(void *execution, Slave slaves[], size_t count);
void *cosim_last_value_observer_create(void);
int cosim_execution_add_observer(void *execution, void *observer);
int cosim_execution_simulate_until(void *execution, int64_t time);
int cosim_observer_slave_get_real(void *observer, int slave, const uint32_t references[], size_t count,
                                  double values[]);
int cosim_observer_destroy(void *observer);
int cosim_execution_destroy(void *execution);

static void check(bool succeeded) {
    if (succeeded) return;
    fprintf(stderr, "%s\n", cosim_last_error_message());
    exit(1);
}

int main(int count, char **arguments) {
    cosim_log_set_output_level(4); /* errors */
    void *execution = cosim_ssp_execution_create(arguments[1], false, 0);
    check(execution);
    void *observer = cosim_last_value_observer_create();
    check(!cosim_execution_add_observer(execution, observer));

    size_t size = cosim_execution_get_num_slaves(execution);
    Slave slaves[size];
    int watched = -1;
    check(!cosim_execution_get_slave_infos(execution, slaves, size));
    for (size_t i = 0; i < size; i++)
        if (!strcmp(slaves[i].name, arguments[4])) watched = slaves[i].index;

    for (int row = 1; row <= atoi(arguments[2]); row++) {
        check(cosim_execution_simulate_until(execution, row * atoll(arguments[3])) >= 0);
        for (int i = 5; i < count; i++) {
            uint32_t reference = atoi(arguments[i]);
            double value;
            check(!cosim_observer_slave_get_real(observer, watched, &reference, 1, &value));
            printf("%.17g%c", value, i + 1 < count ? ' ' : '\n');
        }
    }
    cosim_observer_destroy(observer);
    return cosim_execution_destroy(execution);
}
