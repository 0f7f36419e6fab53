from flowcore._ext.pulse.cycles cimport Cycle


cdef void find_landmarks(Cycle* cycle, const double* ring, Py_ssize_t mask, double rate) noexcept nogil
