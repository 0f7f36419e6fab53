cdef inline Py_ssize_t rows_in_cache(Py_ssize_t channels) noexcept nogil:
    """Return how many samples to take channel by channel, so that each finds the block still in the cache."""
    return max(2048 // channels, 16)
