// Symmetric matrices from rows of screened pairs, in one pass: squares[m][p][q] = packed[m][columns[p][q]].
// A column of -1 stands for a pair that was screened away.
//
// Launch with blocks of THREADS threads, on a grid of (elements / THREADS, matrices).

#define THREADS 256

template <typename Real>
__device__ void unpack(const Real* packed, const long long* columns, long long pairs, long long elements,
                       Real* squares) {
    const long long element = (long long)blockIdx.x * THREADS + threadIdx.x, matrix = blockIdx.y;
    if (element >= elements) return;
    const long long column = columns[element];
    squares[matrix * elements + element] = column < 0 ? Real(0) : packed[matrix * pairs + column];
}

#define UNPACK(name, Real)                                                                            \
    extern "C" __global__ void name(const Real* packed, const long long* columns, long long pairs,    \
                                    long long elements, Real* squares) {                              \
        unpack(packed, columns, pairs, elements, squares);                                            \
    }

UNPACK(unpack_float64, double)
UNPACK(unpack_float32, float)
