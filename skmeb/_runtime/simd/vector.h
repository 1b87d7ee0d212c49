/* Loops over one vector. A "row" is float32 or float64, and is read minus an origin. */
#ifndef SK_VECTOR_H
#define SK_VECTOR_H

#include "dispatch.h"
#define SK_BODY "vector_loops.h"
#include "each_isa.h"

#define sk_dot(...) SK_CALL(dot, __VA_ARGS__)
#define sk_sum(...) SK_CALL(total, __VA_ARGS__)
#define sk_axpy(...) SK_CALL(axpy, __VA_ARGS__)
#define sk_row_copy(...) SK_CALL(row_copy, __VA_ARGS__)
#define sk_row_dot(...) SK_CALL(row_dot, __VA_ARGS__)
#define sk_row_axpy(...) SK_CALL(row_axpy, __VA_ARGS__)
#define sk_row_distance(...) SK_CALL(row_distance, __VA_ARGS__)
#define sk_row_moments(...) SK_CALL(row_moments, __VA_ARGS__)

#endif
