// Runs CUDA source on the host: the threads of a block take turns as coroutines, switching at each barrier.
// This checks indexing, barriers and arithmetic. It says nothing of speed, and is no run on a GPU.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <ucontext.h>

#include <functional>
#include <vector>

#define __global__
#define __device__ static
#define __shared__ static

struct Index { unsigned x, y, z; };
static Index threadIdx, blockIdx;

namespace host {
constexpr size_t STACK = 1 << 16;
struct Thread { ucontext_t context; Index index; bool done; };
static ucontext_t scheduler;
static Thread* current;
static std::function<void()> body;

static void enter() { body(); current->done = true; }

// The grid is followed by the block in `shape`. With `reverse` the threads run last to first, so a missing
// barrier changes the result.
static void launch(const long long* shape, bool reverse, std::function<void()> kernel) {
    const size_t count = shape[3] * shape[4] * shape[5];
    static std::vector<char> stacks(1024 * STACK);
    std::vector<Thread> threads(count);
    for (Thread& thread : threads) getcontext(&thread.context);
    body = kernel;
    for (long long block = 0; block < shape[0] * shape[1] * shape[2]; ++block) {
        blockIdx = {unsigned(block % shape[0]), unsigned(block / shape[0] % shape[1]), unsigned(block / shape[0] / shape[1])};
        for (size_t k = 0; k < count; ++k) {
            Thread& thread = threads[reverse ? count - 1 - k : k];
            thread.index = {unsigned(k % shape[3]), unsigned(k / shape[3] % shape[4]), unsigned(k / shape[3] / shape[4])};
            thread.done = false;
            thread.context.uc_stack = {&stacks[k * STACK], 0, STACK};
            thread.context.uc_link = &scheduler;
            makecontext(&thread.context, enter, 0);
        }
        for (size_t finished = 0; finished < count;) {
            for (Thread& thread : threads) {
                current = &thread;
                threadIdx = thread.index;
                swapcontext(&scheduler, &thread.context);
                finished += thread.done;
            }
            if (finished && finished < count) {
                fputs("some threads of a block skipped a barrier\n", stderr);
                abort();
            }
        }
    }
}

// A kernel without barriers needs no coroutines.
static void launch_without_barriers(const long long* shape, bool, std::function<void()> kernel) {
    for (blockIdx.z = 0; blockIdx.z < shape[2]; ++blockIdx.z)
        for (blockIdx.y = 0; blockIdx.y < shape[1]; ++blockIdx.y)
            for (blockIdx.x = 0; blockIdx.x < shape[0]; ++blockIdx.x)
                for (threadIdx = {0, 0, 0}; threadIdx.x < shape[3]; ++threadIdx.x) kernel();
}
}  // namespace host

static void __syncthreads() { swapcontext(&host::current->context, &host::scheduler); }
