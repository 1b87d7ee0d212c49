/* Shapley values of products of factors, for a tile of support vectors. */
#ifndef SK_SHAPLEY_H
#define SK_SHAPLEY_H

#include "dispatch.h"

/* Support vectors in a tile: four of the widest vectors, which hide the latency of a product. */
#define SK_SHAPLEY_TILE 32

#define SK_BODY "shapley_loops.h"
#include "each_isa.h"

#define sk_shapley(...) SK_CALL(shapley, __VA_ARGS__)

#endif
