/* Include the header named by SK_BODY once for each instruction set. */

#define ISA(name) name##_base
#define TARGET
#define BYTES SK_BASE_BYTES
#include SK_BODY
#undef ISA
#undef TARGET
#undef BYTES

#ifdef SK_X86
#define ISA(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define BYTES 32
#include SK_BODY
#undef ISA
#undef TARGET
#undef BYTES

#define ISA(name) name##_avx512
#define TARGET __attribute__((target("avx512f,avx512dq,avx2,fma")))
#define BYTES 64
#include SK_BODY
#undef ISA
#undef TARGET
#undef BYTES
#endif

#undef SK_BODY
