// CUDA C on the host. Threads run one after another, so there are no barriers or shared memory:
// a kernel that uses them does not compile here.
#include <math.h>

#include <cstring>
#include <tuple>
#include <type_traits>

#include "abi.h"

#define __global__
#define __device__
#define __constant__ static
#define __forceinline__ inline
#define __cosf cosf
#define __sinf sinf
typedef unsigned long long cudaTextureObject_t;

// Each context loads its own copy of a module, and launches into one context take turns.
static Dim threadIdx, blockIdx, blockDim, gridDim;
static const Launch *running;
static bool faulted;

inline float atomicAdd(float *address, float value) {
    float old = *address;
    *address += value;
    return old;
}

inline int atomicExch(int *address, int value) {
    int old = *address;
    *address = value;
    return old;
}

// Point sampling: texel i covers [i, i + 1).
inline float fetch(cudaTextureObject_t object, int rank, const float *at) {
    const Texels *texels = running->texture(object);
    if (!texels || (texels->size[2] > 0) != (rank == 3)) return faulted = true, 0.0f;
    size_t flat = 0;
    for (int axis = rank - 1; axis >= 0; axis--) {
        float size = texels->size[axis], i = floorf(texels->normalized ? at[axis] * size : at[axis]);
        if ((i < 0 || i >= size) && texels->border[axis]) return 0.0f;
        flat = flat * texels->size[axis] + (size_t)(i < 0 ? 0 : i >= size ? size - 1 : i);
    }
    return texels->values[flat];
}

template <class T> T tex2D(cudaTextureObject_t object, float x, float y) {
    float at[] = {x, y};
    return fetch(object, 2, at);
}

template <class T> T tex3D(cudaTextureObject_t object, float x, float y, float z) {
    float at[] = {x, y, z};
    return fetch(object, 3, at);
}

template <class T> T next_argument(size_t &offset) {
    T value{};
    offset = (offset + alignof(T) - 1) / alignof(T) * alignof(T) + sizeof(T);
    if (offset <= running->size) std::memcpy(&value, running->arguments + offset - sizeof(T), sizeof(T));
    if constexpr (std::is_pointer_v<T>) faulted |= !running->owns(value);
    return value;
}

template <class... Types> Outcome run_kernel(void (*kernel)(Types...), const Launch *launch) {
    size_t offset = 0;
    running = launch, faulted = false, gridDim = launch->grid, blockDim = launch->block;
    std::tuple<Types...> arguments{next_argument<Types>(offset)...};
    if (offset != launch->size) return BAD_ARGUMENTS;
    // Backwards, so that a kernel which counts on the order of its threads is caught.
    for (size_t b = (size_t)gridDim.x * gridDim.y * gridDim.z; b-- && !faulted;)
        for (unsigned t = blockDim.x * blockDim.y * blockDim.z; t--;) {
            blockIdx = {unsigned(b % gridDim.x), unsigned(b / gridDim.x % gridDim.y), unsigned(b / gridDim.x / gridDim.y)};
            threadIdx = {t % blockDim.x, t / blockDim.x % blockDim.y, t / blockDim.x / blockDim.y};
            std::apply(kernel, arguments);
        }
    return faulted ? BAD_ADDRESS : RAN;
}

#define EXPORTED extern "C" __attribute__((visibility("default")))
#define EXPORT_KERNEL(name) EXPORTED Outcome kernel_##name(const Launch *launch) { return run_kernel(name, launch); }
static size_t constant_bytes;
EXPORTED size_t total_constant_bytes() { return constant_bytes; }
#define EXPORT_CONSTANT(name)                                           \
    static size_t counted_##name = constant_bytes += sizeof(name);      \
    EXPORTED Constant constant_##name() { return {name, sizeof(name)}; }
