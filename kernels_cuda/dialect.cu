// CUDA's words for what the portable headers need.

#define KERNEL extern "C" __global__
#define IN_GROUPS(resident) \
    __launch_bounds__(GROUP, (resident) * GROUP > MOST_RESIDENT ? MOST_RESIDENT / GROUP : (resident))
#define INLINE __device__ __forceinline__
#define GLOBAL
#define CONSTANT const
#define LOCAL __shared__
#define IN_LOCAL
#define RESTRICT __restrict__
#define thread_index() ((index_t)blockIdx.x * blockDim.x + threadIdx.x)
#define group_index() ((int)blockIdx.x)
#define local_index() ((int)threadIdx.x)
#define wait_for_group() __syncthreads()
#define add_atomically atomicAdd
#define count_atomically atomicAdd
#define exchange_atomically atomicExch
#define fast_cos __cosf
#define fast_sin __sinf
#define fused fmaf
#define bits_of __float_as_int
#define float_of __int_as_float
#define nearest_int __float2int_rn
typedef long long index_t;

// The threads that a multiprocessor holds, at least.
#define MOST_RESIDENT (__CUDA_ARCH__ == 750 ? 1024 : 1536)

INLINE float rough_root(float x) {
    asm("sqrt.approx.ftz.f32 %0, %0;" : "+f"(x));
    return x;
}

INLINE float rough_inverse_root(float x) {
    asm("rsqrt.approx.ftz.f32 %0, %0;" : "+f"(x));
    return x;
}

// Two 16-bit floats in a word. They are written in PTX, since NVRTC comes without CUDA's headers.
typedef unsigned int Pair;
#define as_pair(word) (word)

INLINE unsigned int as_halves(float low, float high) {
    Pair pair;
    asm("{.reg .b16 low, high; cvt.rn.f16.f32 low, %1; cvt.rn.f16.f32 high, %2; mov.b32 %0, {low, high};}"
        : "=r"(pair) : "f"(low), "f"(high));
    return pair;
}

INLINE unsigned short bits_of_half(Pair pair, int is_high) {
    unsigned short low, high;
    asm("mov.b32 {%0, %1}, %2;" : "=h"(low), "=h"(high) : "r"(pair));
    return is_high ? high : low;
}

INLINE float half_of(Pair pair, int is_high) {
    float value;
    asm("cvt.f32.f16 %0, %1;" : "=f"(value) : "h"(bits_of_half(pair, is_high)));
    return value;
}

INLINE Pair half_twice(unsigned int word, int is_high) {
    Pair pair;
    asm("mov.b32 %0, {%1, %1};" : "=r"(pair) : "h"(bits_of_half(word, is_high)));
    return pair;
}

INLINE Pair pair_times(Pair a, Pair b) {
    asm("mul.rn.f16x2 %0, %0, %1;" : "+r"(a) : "r"(b));
    return a;
}

INLINE Pair pair_times_plus(Pair a, Pair b, Pair c) {
    asm("fma.rn.f16x2 %0, %0, %1, %2;" : "+r"(a) : "r"(b), "r"(c));
    return a;
}
