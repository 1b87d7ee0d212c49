# Raw views of NumPy arrays, and scratch space that can grow without the GIL.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.stdlib cimport free, malloc


cdef struct Scratch:
    void* allocation
    size_t size


cdef inline void* address(object array, Py_ssize_t itemsize) except? NULL:
    """The data of a contiguous array that the caller keeps alive; NULL for None."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* data = view.buf
    cdef Py_ssize_t found = view.itemsize
    PyBuffer_Release(&view)
    if found != itemsize:
        raise TypeError(f"Expected items of {itemsize} bytes, got {array.dtype}.")
    return data


cdef inline double* doubles(object array) except? NULL:
    return <double*> address(array, sizeof(double))


cdef inline Py_ssize_t* positions(object array) except? NULL:
    return <Py_ssize_t*> address(array, sizeof(Py_ssize_t))


cdef inline void* reserve(Scratch* scratch, size_t size) except NULL nogil:
    """At least `size` bytes on a cache line. Growing discards the contents."""
    if size >= scratch.size:
        free(scratch.allocation)
        scratch.allocation = malloc(size + 128)
        scratch.size = size + 1 if scratch.allocation else 0
        if not scratch.allocation:
            with gil:
                raise MemoryError(
                    f"Cannot allocate {size / 1e6:.0f} MB of working memory. "
                    "Lower cache_size, or use fewer rows."
                )
    return <void*> ((<size_t> scratch.allocation + 63) & ~(<size_t> 63))


cdef inline void release(Scratch* scratch) noexcept nogil:
    free(scratch.allocation)
    scratch.allocation = NULL
    scratch.size = 0
