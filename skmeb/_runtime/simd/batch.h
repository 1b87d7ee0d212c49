/* Square float32 matrices over a batch of n rows, where n is a multiple of SK_BATCH_ROWS.
 * The rows z are stored by columns. The symmetric results are written on and below the diagonal,
 * and up to a tile beyond it. */
#ifndef SK_BATCH_H
#define SK_BATCH_H

#include "dispatch.h"

/* Two of the widest vectors. */
#define SK_BATCH_ROWS 32

#define SK_BODY "batch_loops.h"
#include "each_isa.h"

#define sk_manhattan(...) SK_CALL(manhattan, __VA_ARGS__)
#define sk_manhattan_slopes(...) SK_CALL(manhattan_slopes, __VA_ARGS__)
#define sk_add_products(...) SK_CALL(add_products, __VA_ARGS__)

#endif
