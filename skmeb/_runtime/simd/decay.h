/* RBF kernel values from stored squared distances, in float32. */
#ifndef SK_DECAY_H
#define SK_DECAY_H

#include "dispatch.h"
#define SK_BODY "decay_loops.h"
#include "each_isa.h"

#define sk_decay(...) SK_CALL(decay, __VA_ARGS__)

#endif
