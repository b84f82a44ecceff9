// Runs CUDA source on the host: the threads of a block take turns as coroutines, switching at each barrier.
// This checks indexing, barriers and arithmetic. It says nothing of speed, and is no run on a GPU.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <ucontext.h>

#include <functional>

#define __global__
#define __device__ static
#define __shared__ static

struct Index { unsigned x, y, z; };
static Index threadIdx, blockIdx;

namespace host {
constexpr size_t STACK = 1 << 16;
struct Thread { void* place[5]; Index index; bool done; };
static void* scheduler[5];
static Thread* current;
static std::function<void()> body;

// Unlike swapcontext, these make no system call, and so are twenty times faster.
__attribute__((noipa)) static void jump(void** to) { __builtin_longjmp(to, 1); }
__attribute__((noipa)) static void hand_over(void** from, void** to) {
    if (!__builtin_setjmp(from)) jump(to);
}

// The life of a thread, which serves every block of every launch.
static void serve() {
    for (Thread* self = current;; self->done = true) {
        hand_over(self->place, scheduler);
        body();
    }
}

// Gives a thread its stack, and runs it up to its first wait.
__attribute__((noipa)) static void start(Thread* thread) {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {malloc(STACK), 0, STACK};
    makecontext(&context, serve, 0);
    current = thread;
    if (!__builtin_setjmp(scheduler)) setcontext(&context);
}

// The grid is followed by the block in `shape`. With `reverse` the threads run last to first, so a missing
// barrier changes the result.
static void launch(const long long* shape, bool reverse, std::function<void()> kernel) {
    static Thread threads[1024];
    static size_t started = 0;
    const size_t count = shape[3] * shape[4] * shape[5];
    while (started < count) start(&threads[started++]);
    body = kernel;
    for (long long block = 0; block < shape[0] * shape[1] * shape[2]; ++block) {
        blockIdx = {unsigned(block % shape[0]), unsigned(block / shape[0] % shape[1]), unsigned(block / shape[0] / shape[1])};
        for (size_t k = 0; k < count; ++k) {
            Thread& thread = threads[reverse ? count - 1 - k : k];
            thread.index = {unsigned(k % shape[3]), unsigned(k / shape[3] % shape[4]), unsigned(k / shape[3] / shape[4])};
            thread.done = false;
        }
        for (size_t finished = 0; finished < count;) {
            for (current = threads; current < threads + count; ++current) {
                threadIdx = current->index;
                hand_over(scheduler, current->place);
                finished += current->done;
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

static void __syncthreads() { host::hand_over(host::current->place, host::scheduler); }
