/* Products with a block's matrix, whose rows are padded to a multiple of SK_PAD. */
#ifndef SK_BLOCK_H
#define SK_BLOCK_H

#include "pairwise.h"

/* Rows that one sweep of a product adds up: as many streams as a cache prefetches well. */
#define SK_STREAMS 8
/* Entries below this are dropped from a float32 product, where they would turn subnormal. */
#define SK_NEGLIGIBLE 1e-12

#define SK_BODY "block_loops.h"
#include "each_isa.h"

#define sk_narrow(...) SK_CALL(narrow, __VA_ARGS__)
#define sk_product(...) SK_CALL(product, __VA_ARGS__)
#define sk_single_product(...) SK_CALL(single_product, __VA_ARGS__)

#endif
