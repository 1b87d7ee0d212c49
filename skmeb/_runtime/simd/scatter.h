/* Sums of outer products, for the Hessian of a linear model. */
#ifndef SK_SCATTER_H
#define SK_SCATTER_H

#include "dispatch.h"

/* Rows are padded with zeros to a multiple of this: the widest vector. */
#define SK_SCATTER_PAD 8

#define SK_BODY "scatter_loops.h"
#include "each_isa.h"

#define sk_scatter(...) SK_CALL(scatter, __VA_ARGS__)

#endif
