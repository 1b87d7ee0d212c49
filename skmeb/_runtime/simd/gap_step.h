/* The passes of an excessive-gap step (see _solver/core/excessive_gap.pyx). */
#ifndef SK_GAP_STEP_H
#define SK_GAP_STEP_H

#include "dispatch.h"

/* A dual point with its residual b - Q x. Both are padded with zeros to whole vectors. */
typedef struct {
    double *x, *g;
} sk_point;

#define SK_BODY "gap_step_loops.h"
#include "each_isa.h"

#define sk_mix(...) SK_CALL(mix, __VA_ARGS__)
#define sk_subtract(...) SK_CALL(subtract, __VA_ARGS__)
#define sk_accept(...) SK_CALL(accept, __VA_ARGS__)

#endif
