/* A quadratic form, from its triangular factor, on a tile of rows that is stored by columns. */
#ifndef SK_QUADRATIC_H
#define SK_QUADRATIC_H

#include "dispatch.h"

/* Rows in a tile: four of the widest vectors, which hide the latency of a multiply-add. */
#define SK_FORM_ROWS 32

#define SK_BODY "quadratic_loops.h"
#include "each_isa.h"

#define sk_quadratic_form(...) SK_CALL(quadratic_form, __VA_ARGS__)

#endif
