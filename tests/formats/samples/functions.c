/* Imported functions, with as much of AMPL's interface as they use. */

#include <math.h>
#include <stddef.h>
#include <string.h>

typedef struct Exports Exports;
typedef struct {
    int count, real_count, *positions;
    double *reals;
    const char **strings;
    double *gradient, *hessian;
    char *constant;
    void *own_data;
    Exports *exports;
    void *function, *tuples;
    char *error;
    void *memory;
} Arguments;

struct Exports {
    void *errors;
    void (*add)(const char *, double (*)(Arguments *), int, int, void *, Exports *);
    long date;
    void *printing[2];
    int (*format)(char *, const char *, ...);
    void *others[7];
    void *(*allocate)(void *, size_t);
};

/* weigh(text, k, a, b) = 10 * length(text) * a^k * log(b), with no derivative by k. */
static double weigh(Arguments *call) {
    double c = *(double *)call->own_data * strlen(call->strings[-call->positions[0] - 1]);
    double k = call->reals[0], a = call->reals[1], b = call->reals[2];
    if (b <= 0 || (call->gradient && !call->constant[0])) {
        call->error = call->exports->allocate(call->memory, 100);
        call->exports->format(call->error, "no logarithm of %g", b);
        return 0;
    }
    if (call->gradient) call->gradient[1] = c * k * pow(a, k - 1) * log(b), call->gradient[2] = c * pow(a, k) / b;
    if (call->hessian) {
        call->hessian[2] = c * k * (k - 1) * pow(a, k - 2) * log(b);
        call->hessian[4] = c * k * pow(a, k - 1) / b;
        call->hessian[5] = -c * pow(a, k) / (b * b);
    }
    return c * pow(a, k) * log(b);
}

static double seven(Arguments *call) { return 7; }

void funcadd_ASL(Exports *exports) {
    static double ten = 10;
    exports->add("weigh", weigh, 1, 4, &ten, exports);
    exports->add("seven", seven, 0, 0, NULL, exports);
}
