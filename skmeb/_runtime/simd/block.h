/* Passes over a block, whose vectors and rows are padded with zeros to a multiple of SK_PAD. */
#ifndef SK_BLOCK_H
#define SK_BLOCK_H

#include "pairwise.h"
#include "variables.h"

/* Rows that one sweep of a product adds up: as many streams as a cache prefetches well. */
#define SK_STREAMS 24
/* Entries below this are dropped from a float32 product, where they would turn subnormal. */
#define SK_NEGLIGIBLE 1e-12
/* Newton's method finds a projection's multiplier in 2 to 4 passes, or has met a hard case. */
#define SK_PROJECTION_PASSES 12
/* A sum that misses its total by this share of its terms is off by rounding alone. */
#define SK_SUM_ROUNDING 1e-14

#define SK_BODY "block_loops.h"
#include "each_isa.h"

#define sk_narrow(...) SK_CALL(narrow, __VA_ARGS__)
#define sk_project(...) SK_CALL(project, __VA_ARGS__)
#define sk_box_violation(...) SK_CALL(box_violation, __VA_ARGS__)
#define sk_product(...) SK_CALL(product, __VA_ARGS__)
#define sk_single_product(...) SK_CALL(single_product, __VA_ARGS__)

#endif
