/* One instruction set's copies of cholesky_loops.h. Adding and subtracting COARSE rounds away
 * entries far below the precision, whose products would be subnormal and slow. */

#define Real float
#define V VF
#define OF(name) ISA(name##_f32)
#define COARSE 1e-5f
#include "cholesky_loops.h"

#define Real double
#define V VD
#define OF(name) ISA(name##_f64)
#define COARSE 1e-15
#include "cholesky_loops.h"
