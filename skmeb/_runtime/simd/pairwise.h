/* The two sweeps of a pairwise step. Their arrays are padded to a multiple of SK_PAD. */
#ifndef SK_PAIRWISE_H
#define SK_PAIRWISE_H

#include "dispatch.h"

#define SK_PAD 16
/* A position rides in the low bits of the value that it is chosen by, so one maximum finds
 * both. This caps a block at 4096 variables, and costs 12 bits in the choice alone. */
#define SK_POSITIONS 4096
/* Added to the slope of a variable that cannot move; an infinity would turn into NaN. */
#define SK_BLOCKED 1e300
/* This less the bits of x is 1 / x within 6%, which ranks partners well enough. */
#define SK_INVERSE UINT64_C(0x7FDE623822FC16E6)

static inline ptrdiff_t sk_position(double tagged) {
    uint64_t bits;
    memcpy(&bits, &tagged, sizeof bits);
    return (ptrdiff_t)(bits & (SK_POSITIONS - 1));
}

static const uint64_t sk_first_positions[SK_PAD] = {0, 1, 2,  3,  4,  5,  6,  7,
                                                    8, 9, 10, 11, 12, 13, 14, 15};

#define SK_BODY "pairwise_loops.h"
#include "each_isa.h"

#define sk_shift_slopes(...) SK_CALL(shift_slopes, __VA_ARGS__)
#define sk_best_partner(...) SK_CALL(best_partner, __VA_ARGS__)

#endif
