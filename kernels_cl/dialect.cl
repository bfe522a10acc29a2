// OpenCL's words for what the portable headers need. LANES, if defined, is the CPU's vector width.

#ifdef LANES  // the hint keeps Intel's compiler from vectorising again, over work items, which takes it minutes
#define KERNEL __kernel __attribute__((vec_type_hint(real)))
#else
#define KERNEL __kernel
#endif
#define IN_GROUPS(resident) __attribute__((reqd_work_group_size(GROUP, 1, 1)))
#define INLINE static inline __attribute__((always_inline))
#define GLOBAL __global
#define CONSTANT __constant
#define LOCAL __local
#define IN_LOCAL __local
#define RESTRICT restrict
#define thread_index() ((index_t)get_global_id(0))
#define group_index() ((int)get_group_id(0))
#define local_index() ((int)get_local_id(0))
#define wait_for_group() barrier(CLK_LOCAL_MEM_FENCE)
#define exchange_atomically atomic_xchg
#define count_atomically atomic_add
#define bits_of as_int
#define float_of as_float
#define nearest_int convert_int_rte
#define fused fma
#define rough_root sqrt
#define rough_inverse_root(x) (1.0f / sqrt(x))
typedef long index_t;

#if HALVES
// OpenCL 1.2 can store 16-bit floats, but not compute with them.
typedef float2 Pair;
typedef union { uint word; ushort bits[2]; } Halves;
#define half_of(pair, is_high) ((is_high) ? (pair).y : (pair).x)
#define half_twice(word, is_high) ((Pair)half_of(as_pair(word), is_high))
#define pair_times(a, b) ((a) * (b))
#define pair_times_plus(a, b, c) ((a) * (b) + (c))

INLINE uint as_halves(float low, float high) {
    Halves halves;
    vstore_half2_rte((Pair)(low, high), 0, (half *)halves.bits);
    return halves.word;
}

INLINE Pair as_pair(uint word) {
    Halves halves = {word};
    return vload_half2(0, (const half *)halves.bits);
}
#endif

// OpenCL 1.2 has no float atomics.
INLINE void add_atomically(GLOBAL float *address, float value) {
    volatile GLOBAL int *word = (volatile GLOBAL int *)address;
    int seen = atomic_or(word, 0), expected;
    do {
        expected = seen;
        seen = atomic_cmpxchg(word, expected, as_int(as_float(expected) + value));
    } while (seen != expected);
}

#ifdef LANES
#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)
typedef JOIN(float, LANES) real;
typedef JOIN(int, LANES) whole;
typedef JOIN(uint, LANES) natural;
#define as_natural JOIN(as_uint, LANES)
#define to_whole JOIN(convert_int, LANES)
#define as_whole JOIN(as_int, LANES)
#define as_real JOIN(as_float, LANES)
#define to_real JOIN(convert_float, LANES)
#endif

#ifdef __clang__
#pragma clang diagnostic ignored "-Wconstant-logical-operand"  // the variants of a kernel are chosen by such conditions
#pragma clang diagnostic ignored "-Wpass-failed"  // a loop that is not unrolled or vectorised is still right
#endif

// Whether the kernels may use x86's own instructions. Each has a portable form beside it.
#if defined(PORTABLE)
#elif defined(__clang__) && defined(__AVX2__)
#define X86
#define x86_multiply_pairs __builtin_ia32_pmaddwd256
#define x86_inverse_root __builtin_ia32_rsqrtps256
#define x86_share_no_bits __builtin_ia32_ptestz256
#define x86_pick_in_halves __builtin_ia32_vpermilvarps256
#define keep_in_register(vector) __asm__("" : "+x"(vector))
#define in_this_order(vector) __asm__ volatile("" : "+x"(vector))
#elif defined(INTEL_AVX2)  // Intel's compiler has no builtins for them, but knows them by LLVM's names
#define X86
int8 x86_multiply_pairs(short16, short16) __asm__("llvm.x86.avx2.pmadd.wd");
float8 x86_inverse_root(float8) __asm__("llvm.x86.avx.rsqrt.ps.256");
int x86_share_no_bits(long4, long4) __asm__("llvm.x86.avx.ptestz.256");
float8 x86_pick_in_halves(float8, int8) __asm__("llvm.x86.avx.vpermilvar.ps.256");
#define keep_in_register(vector)
#define in_this_order(vector)
#endif

// On a CPU that its library was not built for, such as AMD's, PoCL calls these instead of inlining them. Each call
// spills every vector register, and keeps its loop from being vectorised.
#if defined(__clang__) && defined(__AVX__)
#define OVERLOADED INLINE __attribute__((overloadable))
OVERLOADED float inlined_sqrt(float x) { return __builtin_sqrtf(x); }
OVERLOADED float8 inlined_sqrt(float8 x) { return __builtin_ia32_sqrtps256(x); }
OVERLOADED float16 inlined_sqrt(float16 x) { return sqrt(x); }
#define INLINED(type)                                                         \
    OVERLOADED type inlined_fabs(type x) { return x < (type)0 ? -x : x; }     \
    OVERLOADED type inlined_min(type a, type b) { return b < a ? b : a; }     \
    OVERLOADED type inlined_max(type a, type b) { return b > a ? b : a; }
INLINED(int) INLINED(int8) INLINED(int16) INLINED(float) INLINED(float2) INLINED(float8) INLINED(float16)
#undef fused
#undef fmin
#undef fmax
#define fused __builtin_fmaf
#define fmin inlined_min
#define fmax inlined_max
#undef sqrt
#undef fabs
#undef min
#undef max
#define sqrt inlined_sqrt
#define fabs inlined_fabs
#define min inlined_min
#define max inlined_max
#endif
