// Sums in float64. Each runs in a fixed order and uses no atomics, so every run gives the same bits.
//
// Launch each kernel with blocks of THREADS threads, one block per number that it returns.

#define THREADS 256

__device__ double block_sum(double value) {
    __shared__ double partial[THREADS];
    partial[threadIdx.x] = value;
    __syncthreads();
    for (unsigned width = THREADS / 2; width > 0; width /= 2) {
        if (threadIdx.x < width) partial[threadIdx.x] += partial[threadIdx.x + width];
        __syncthreads();
    }
    return partial[0];
}

// terms[k] = sum_p amplitudes[k][p]^2 / sqrt(squares[k]): what mode k adds to tr[K Q].
extern "C" __global__ void mode_terms(const double* amplitudes, const double* squares, long long probes,
                                      double* terms) {
    const long long mode = blockIdx.x;
    double sum = 0;
    for (long long p = threadIdx.x; p < probes; p += THREADS) {
        const double amplitude = amplitudes[mode * probes + p];
        sum += amplitude * amplitude;
    }
    sum = block_sum(sum);
    if (threadIdx.x == 0) terms[mode] = sum / sqrt(squares[mode]);
}

// sums[m] = sum_k values[m][k] weights[k]: a quadrature, or a sum over modes or probes.
extern "C" __global__ void weighted_sums(const double* values, const double* weights, long long length,
                                         double* sums) {
    const long long row = blockIdx.x;
    double sum = 0;
    for (long long k = threadIdx.x; k < length; k += THREADS) sum += values[row * length + k] * weights[k];
    sum = block_sum(sum);
    if (threadIdx.x == 0) sums[row] = sum;
}

// Divides the residuals b = residuals[p][0][l] and a = residuals[p][1][l] by diagonal + shifts[p][l], in
// place, and in the same pass reduces the error term overlaps[p][l] = sum_x a b / (diagonal + shift).
template <typename Real>
__device__ void precondition(Real* residuals, const double* shifts, const Real* diagonal, long long modes,
                             long long length, double* overlaps) {
    const long long pair = blockIdx.x, probe = pair / modes, mode = pair % modes;
    Real* first = residuals + (2 * probe * modes + mode) * length;
    Real* second = first + modes * length;
    const Real shift = (Real)shifts[pair];
    double sum = 0;
    for (long long x = threadIdx.x; x < length; x += THREADS) {
        const Real denominator = diagonal[x] + shift, b = first[x] / denominator, a = second[x];
        sum += (double)(a * b);
        first[x] = b;
        second[x] = a / denominator;
    }
    sum = block_sum(sum);
    if (threadIdx.x == 0) overlaps[pair] = sum;
}

#define PRECONDITION(name, Real)                                                                    \
    extern "C" __global__ void name(Real* residuals, const double* shifts, const Real* diagonal,    \
                                    long long modes, long long length, double* overlaps) {          \
        precondition(residuals, shifts, diagonal, modes, length, overlaps);                         \
    }

PRECONDITION(precondition_float64, double)
PRECONDITION(precondition_float32, float)
