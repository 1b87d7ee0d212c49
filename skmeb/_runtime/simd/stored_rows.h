/* Sums of rows of a stored matrix, in float64 whatever the matrix holds. */
#ifndef SK_STORED_ROWS_H
#define SK_STORED_ROWS_H

#include "dispatch.h"

/* Rows that are summed in one pass, so that the sum is loaded and stored once for them all. */
#define SK_ROWS_AT_ONCE 8

#define SK_BODY "stored_rows_loops.h"
#include "each_isa.h"

#define sk_add_rows(...) SK_CALL(add_rows, __VA_ARGS__)

#endif
