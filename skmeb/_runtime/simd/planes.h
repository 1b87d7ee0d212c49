/* Points in two or three dimensions against an ellipsoid, and against many planes.
 * Every array is padded to a multiple of 32 values, which is four of the widest vectors. */
#ifndef SK_PLANES_H
#define SK_PLANES_H

#include "dispatch.h"

#define SK_BODY "planes_loops.h"
#include "each_isa.h"

#define sk_squared_lengths(...) SK_CALL(squared_lengths, __VA_ARGS__)
#define sk_greatest_excess(...) SK_CALL(greatest_excess, __VA_ARGS__)

#endif
