/* One row against several linear models, whose weights for a feature lie side by side. */
#ifndef SK_ABREAST_H
#define SK_ABREAST_H

#include "dispatch.h"

/* This many weights fill a cache line, and the widest vector. */
#define SK_ABREAST 8

/* A row of the duals of several classes against the rest. */
typedef struct {
    double label; /* its class */
    double cap;   /* on the size of its coefficient */
    double ridge;
    double reach; /* one over the curvature */
    ptrdiff_t row, start, count; /* its place in storage, and that of its entries */
    ptrdiff_t padding;           /* to a cache line */
} sk_abreast_row;

/* What a sweep carries from row to row, for each class. */
typedef struct {
    double classes[SK_ABREAST], intercepts[SK_ABREAST], totals[SK_ABREAST];
    double gaps[SK_ABREAST], steepest[SK_ABREAST];
    double gain; /* how far an intercept moves with its total */
    double firm;
} sk_abreast_sweep;

#define SK_BODY "abreast_loops.h"
#include "each_isa.h"

#define sk_step_abreast(...) SK_CALL(step_abreast, __VA_ARGS__)
#define sk_mix_lines(...) SK_CALL(mix_lines, __VA_ARGS__)

#endif
