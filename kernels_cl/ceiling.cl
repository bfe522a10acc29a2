// What a CPU can do at best. Twelve independent sums hide the arithmetic's latency.

#define SUMS 12

// With `vectors` 0, multiply-adds in registers. Otherwise each takes one operand from `values`, which fits a cache.
KERNEL void multiply_add(index_t threads, int rounds, int vectors, GLOBAL const real *values, GLOBAL real *results) {
    real sums[SUMS], factor = values[0];
#pragma unroll
    for (int k = 0; k < SUMS; k++) sums[k] = values[k];
    for (int round = 0; round < rounds && !vectors; round++)
#pragma unroll
        for (int k = 0; k < SUMS; k++) sums[k] += factor * sums[k];
    for (int round = 0; round < rounds && vectors; round += vectors / SUMS)
        for (GLOBAL const real *at = values; at < values + vectors; at += SUMS)
#pragma unroll
            for (int k = 0; k < SUMS; k++) sums[k] += factor * at[k];
#pragma unroll
    for (int k = 1; k < SUMS; k++) sums[0] += sums[k];
    results[thread_index()] = sums[0];
}
