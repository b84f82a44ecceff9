// A+B = D + lambda (w K - J - X) and A-B = D + lambda (X - J), for a batch of lambda, in one pass.
//
// One launch does the rows ia of one occupied orbital i against the columns jb of one spin channel:
//   direct[a][j][b] = K(ia, jb)     coulomb[j][a][b] = J(ia, jb)     X(ia, jb) = direct[b][j][a]
// X is a transpose in a and b, so it goes through a shared tile and every global access is coalesced.
// Elements between different symmetry blocks are skipped, and each block is stored row by row.
//
// Launch with blocks of (TILE, ROWS) threads on a grid of (b tiles, a tiles, occupied orbitals).

#define TILE 32
#define ROWS 8

template <typename Real>
__device__ void assemble(const Real* direct, const double* coulomb, long long with_exchange,
                         long long row_count, long long occupied, long long virtuals,
                         long long first_row, long long first_column, double direct_weight,
                         const double* couplings, long long coupling_count, const double* gaps,
                         const long long* block_of, const long long* row_start, const long long* position,
                         long long origin, long long stride, Real* plus, Real* minus) {
    __shared__ Real exchange[TILE][TILE + 1];  // the padding avoids bank conflicts
    const long long first_a = (long long)blockIdx.y * TILE, first_b = (long long)blockIdx.x * TILE;
    const long long j = blockIdx.z;

    if (with_exchange) {
        const long long a = first_a + threadIdx.x;
        for (unsigned k = threadIdx.y; k < TILE; k += ROWS) {
            const long long b = first_b + k;
            if (a < virtuals && b < virtuals) exchange[k][threadIdx.x] = direct[(b * occupied + j) * virtuals + a];
        }
    }
    __syncthreads();

    const long long b = first_b + threadIdx.x;
    if (b >= virtuals) return;
    const long long column = first_column + j * virtuals + b;
    for (unsigned k = threadIdx.y; k < TILE && first_a + k < row_count; k += ROWS) {
        const long long a = first_a + k, row = first_row + a;
        if (block_of[row] != block_of[column]) continue;
        Real sum = (Real)direct_weight * direct[(a * occupied + j) * virtuals + b], difference = 0;
        if (with_exchange) {
            const Real x = exchange[threadIdx.x][k], c = (Real)coulomb[(j * virtuals + a) * virtuals + b];
            sum -= x + c;
            difference = x - c;
        }
        const Real gap = row == column ? (Real)gaps[row] : (Real)0;
        const long long element = row_start[row] + position[column] - origin;
        for (long long m = 0; m < coupling_count; ++m) {
            plus[m * stride + element] = gap + (Real)couplings[m] * sum;
            minus[m * stride + element] = gap + (Real)couplings[m] * difference;
        }
    }
}

#define ASSEMBLE(name, Real)                                                                              \
    extern "C" __global__ void name(                                                                      \
        const Real* direct, const double* coulomb, long long with_exchange, long long row_count,          \
        long long occupied, long long virtuals, long long first_row, long long first_column,              \
        double direct_weight, const double* couplings, long long coupling_count, const double* gaps,      \
        const long long* block_of, const long long* row_start, const long long* position,                 \
        long long origin, long long stride, Real* plus, Real* minus) {                                    \
        assemble(direct, coulomb, with_exchange, row_count, occupied, virtuals, first_row, first_column,  \
                 direct_weight, couplings, coupling_count, gaps, block_of, row_start, position, origin,   \
                 stride, plus, minus);                                                                    \
    }

ASSEMBLE(assemble_float64, double)
ASSEMBLE(assemble_float32, float)
