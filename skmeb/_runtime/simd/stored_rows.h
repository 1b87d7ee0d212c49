/* Sums and products over several rows at once. */
#ifndef SK_STORED_ROWS_H
#define SK_STORED_ROWS_H

#include "dispatch.h"

/* Rows in one pass, so that the other operands are loaded once for them all. */
#define SK_ROWS_AT_ONCE 8

#define SK_BODY "stored_rows_loops.h"
#include "each_isa.h"

#define sk_add_rows(...) SK_CALL(add_rows, __VA_ARGS__)
#define sk_dot_rows(...) SK_CALL(dot_rows, __VA_ARGS__)

#endif
