/* Passes over the variables of a dual (see _solver/core/dual.pyx).
 *
 * Whether a variable is on a bound is as good as random, so these passes have no branches.
 */
#ifndef SK_VARIABLES_H
#define SK_VARIABLES_H

#include "dispatch.h"

typedef struct {
    ptrdiff_t n;
    double *u, *g;
    const double *b, *lower, *upper, *ridge; /* ridge may be NULL */
    double kink;
} sk_variables;

typedef struct {
    double value, gap, quadratic, total;
} sk_sums;

#define SK_BODY "variables_loops.h"
#include "each_isa.h"

#define sk_slopes(...) SK_CALL(slopes, __VA_ARGS__)
#define sk_count_free(...) SK_CALL(count_free, __VA_ARGS__)
#define sk_demand(...) SK_CALL(demand, __VA_ARGS__)
#define sk_respond(...) SK_CALL(respond, __VA_ARGS__)
#define sk_measure(...) SK_CALL(measure, __VA_ARGS__)

#endif
