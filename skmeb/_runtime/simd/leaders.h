/* The largest key in each of a few groups of rows, with its row (see blocks/selection.pyx). */
#ifndef SK_LEADERS_H
#define SK_LEADERS_H

#include "pairwise.h"
#define SK_BODY "leaders_loops.h"
#include "each_isa.h"

#define sk_leaders(...) SK_CALL(leaders, __VA_ARGS__)

#endif
