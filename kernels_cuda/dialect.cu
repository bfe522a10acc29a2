// CUDA's words for what the portable headers need.

#define KERNEL extern "C" __global__
#define INLINE static __device__ __forceinline__ __attribute__((unused))
#define GLOBAL
#define CONSTANT const
#define thread_index() ((index_t)blockIdx.x * blockDim.x + threadIdx.x)
#define add_atomically atomicAdd
#define exchange_atomically atomicExch
#define fast_cos __cosf
#define fast_sin __sinf
typedef long long index_t;
