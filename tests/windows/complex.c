/* The complex functions that NumPy calls and Wine 8's C runtime lacks, by their textbook formulas.
 * They are right for ordinary numbers, which is all that the tests need.
 */
#include <math.h>

typedef struct {
    float x, y;
} Single;

typedef struct {
    double x, y;
} Double;

float own_crealf(Single z) { return z.x; }
float own_cimagf(Single z) { return z.y; }
double own_creal(Double z) { return z.x; }
double own_cimag(Double z) { return z.y; }
/* On Windows a long double is a double. */
double own_creall(Double z) { return z.x; }
double own_cimagl(Double z) { return z.y; }

double own_cabs(Double z) { return hypot(z.x, z.y); }
double own_carg(Double z) { return atan2(z.y, z.x); }

static Double polar(double length, double angle) { return (Double){length * cos(angle), length * sin(angle)}; }

Double own_cexp(Double z) { return polar(exp(z.x), z.y); }
Double own_clog(Double z) { return (Double){log(own_cabs(z)), own_carg(z)}; }
Double own_csqrt(Double z) { return polar(sqrt(own_cabs(z)), own_carg(z) / 2); }

Double own_cpow(Double z, Double power) {
    Double w = own_clog(z);
    return polar(exp(w.x * power.x - w.y * power.y), w.x * power.y + w.y * power.x);
}
