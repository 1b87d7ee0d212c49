"""What the compiler and the CPU made of the vector loops."""

cdef extern from "dispatch.h":
    """
    #ifdef SK_X86
    #define SK_LOOPS (sk_level == 2 ? "avx512" : sk_level == 1 ? "avx2" : "baseline")
    #else
    #define SK_LOOPS (SK_BASE_BYTES ? "baseline" : "scalar")
    #endif

    #if defined(__clang__) && defined(_MSC_VER)
    #define SK_COMPILER "clang-cl " __clang_version__
    #elif defined(__clang__)
    #define SK_COMPILER "Clang " __clang_version__
    #elif defined(__GNUC__)
    #define SK_COMPILER "GCC " __VERSION__
    #elif defined(_MSC_VER)
    #define SK_COMPILER "MSVC " Py_STRINGIFY(_MSC_VER)
    #else
    #define SK_COMPILER "unknown"
    #endif
    """
    const char* SK_LOOPS
    const char* SK_COMPILER

INSTRUCTION_SET = SK_LOOPS.decode()
COMPILER = SK_COMPILER.decode().strip()
