/* Loops in float32, for a search: the two sweeps of a pairwise step, and sums of stored rows. */
#ifndef SK_SINGLE_STEPS_H
#define SK_SINGLE_STEPS_H

#include "decay.h"

/* Rows that are summed in one pass, in float32, before they join a float64 total. The error of so
 * short a sum is like that of the stored values. */
#define SK_SINGLE_ROWS 8
/* The arrays of a step are padded to a multiple of this. */
#define SK_SINGLE_PAD 16
/* A position rides in the low bits of the value that it is chosen by, so one maximum finds both.
 * That leaves 12 bits to choose by, so slopes must be measured from their multiplier. */
#define SK_SINGLE_POSITIONS 2048
/* Added to the slope of a variable that cannot move; an infinity would turn into NaN. */
#define SK_SINGLE_BLOCKED 1e30f

static const uint32_t sk_single_lanes[SK_SINGLE_PAD] = {0, 1, 2,  3,  4,  5,  6,  7,
                                                        8, 9, 10, 11, 12, 13, 14, 15};

static inline ptrdiff_t sk_single_position(float tagged) {
    uint32_t bits;
    memcpy(&bits, &tagged, sizeof bits);
    return (ptrdiff_t)(bits & (SK_SINGLE_POSITIONS - 1));
}

#define SK_BODY "single_steps_loops.h"
#include "each_isa.h"

#define sk_steepest_single(...) SK_CALL(steepest_single, __VA_ARGS__)
#define sk_add_single_rows(...) SK_CALL(add_single_rows, __VA_ARGS__)
#define sk_partner_single(...) SK_CALL(partner_single, __VA_ARGS__)

#endif
