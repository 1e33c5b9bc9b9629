"""Hints about memory. They change only the speed, and do nothing where the system lacks them."""

cdef extern from *:
    """
    #if defined(__GNUC__)
    /* Without the empty asm, GCC deletes a function that does nothing but prefetch. */
    static inline void prefetch(const void* address) { __builtin_prefetch(address); __asm__ volatile(""); }
    #else
    #define prefetch(address) ((void) 0)
    #endif

    #if defined(__linux__)
    #include <sys/mman.h>
    #endif
    static inline void prefer_huge_pages(void* block, size_t bytes) {
    #if defined(MADV_HUGEPAGE)
        size_t to_page = -(size_t) block % 4096;
        if (bytes >= 4 << 20) madvise((char*) block + to_page, bytes - to_page, MADV_HUGEPAGE);
    #endif
    }
    """
    void prefetch(const void* address) noexcept nogil
    void prefer_huge_pages(void* block, size_t bytes) noexcept nogil
