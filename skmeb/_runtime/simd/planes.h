/* Points in two or three dimensions against an ellipsoid, and against many planes. */
#ifndef SK_PLANES_H
#define SK_PLANES_H

#include "dispatch.h"

/* The arrays of coordinates are padded to a multiple of this, which is four of the widest vectors. */
#define SK_POINTS_AT_ONCE 32

#define SK_BODY "planes_loops.h"
#include "each_isa.h"

#define sk_squared_lengths(...) SK_CALL(squared_lengths, __VA_ARGS__)
#define sk_greatest_excess(...) SK_CALL(greatest_excess, __VA_ARGS__)

#endif
