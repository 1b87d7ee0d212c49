/* The greatest heights of some rows over the faces of a polytope. */
#ifndef SK_HEIGHTS_H
#define SK_HEIGHTS_H

#include "dispatch.h"

/* Faces are padded to a multiple of the widest vector, and rows to a multiple of those that are
 * taken at once. */
#define SK_FACES_PAD 8
#define SK_ROWS_PAD 4

#define SK_BODY "heights_loops.h"
#include "each_isa.h"

#define sk_raise_tops(...) SK_CALL(raise_tops, __VA_ARGS__)
#define sk_widen_box(...) SK_CALL(widen_box, __VA_ARGS__)

#endif
