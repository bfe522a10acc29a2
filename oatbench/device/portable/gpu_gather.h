// From tables to the image on a GPU. A group takes a tile of columns, one chunk deep, so that its columns share rows in
// the first-level cache. Eight threads take each column, and each thread has two columns.

#define COLUMNS (GROUP / 4)  // of a tile, which is 8 wide along y
#define BUNDLE 4             // layers whose blends the group works out at once, one for each thread

// What a column needs of a layer besides its weights: its first row, in loads from the tables' start, and a factor.
typedef union { uint2 all; struct { unsigned int row; float factor; } of; } Blend;

#if HALVES
typedef union { uint2 all; unsigned int pairs[2]; } Weights;
#if FOURS == 2
typedef uint4 Load;
#else
typedef uint2 Load;
#endif
#define ROW_LOADS 8

INLINE Weights packed(const float *weights) {
    Weights both = {{as_halves(weights[0], weights[1]), as_halves(weights[2], weights[3])}};
    return both;
}

INLINE void blend_rows(GLOBAL const Load *rows, Weights weights, float *values) {
    Pair sums[2 * FOURS];
#pragma unroll
    for (int turn = 0; turn < TAPS; turn++) {
        int tap = turn % 2 ? TAPS - 1 - turn / 2 : turn / 2;  // the small outer weights first, which rounds less
        union { Load all; unsigned int pairs[2 * FOURS]; } row = {rows[tap * ROW_LOADS]};
        Pair weight = half_twice(weights.pairs[tap / 2], tap % 2);
#pragma unroll
        for (int p = 0; p < 2 * FOURS; p++)
            sums[p] = turn ? pair_times_plus(weight, as_pair(row.pairs[p]), sums[p])
                           : pair_times(weight, as_pair(row.pairs[p]));
    }
#pragma unroll
    for (int z = 0; z < 4 * FOURS; z++) values[z] = half_of(sums[z / 2], z % 2);
}
#else
typedef Four Weights;
typedef float4 Load;
#define ROW_LOADS (DEPTH / 4)

INLINE Weights packed(const float *weights) {
    Weights all = {{weights[0], weights[1], weights[2], weights[3]}};
    return all;
}

// Adds to `values`.
INLINE void blend_rows(GLOBAL const Load *rows, Weights weights, float *values) {
#pragma unroll
    for (int k = 0; k < TAPS * FOURS; k++) {
        Four row = {rows[k / FOURS * ROW_LOADS + k % FOURS * 8]};
#pragma unroll
        for (int z = 0; z < 4; z++) values[k % FOURS * 4 + z] += weights.one[k / FOURS] * row.one[z];
    }
}
#endif

#define HAS_FACTOR (HALVES || TILTED)  // else the weights hold all of it
#define BELOW_FIRST(z) ((z) / 4 * 32 + (z) % 4)  // by how many nodes a thread's z lies below its first

KERNEL void IN_GROUPS(HALVES ? 3 : 2) gather_columns(LAUNCHED, int count, GLOBAL const Layer *RESTRICT layers,
                                        GLOBAL const float *RESTRICT scales, GLOBAL const Load *RESTRICT tables,
                                        GLOBAL float *RESTRICT image) {
    // One set fills while the other is used. `rises` are those of the factor from one z to the next.
    LOCAL Weights weights[2][BUNDLE][COLUMNS];
    LOCAL Blend blends[2][BUNDLE][COLUMNS];
    LOCAL float rises[2][BUNDLE];
    int nx = plan->nx, ny = plan->ny, own = local_index(), group = OWN_GROUP;
    int across = (ny + 7) / 8, tiles = (nx + COLUMNS / 8 - 1) / (COLUMNS / 8) * across, chunk = group / tiles;
    int x0 = group % tiles / across * (COLUMNS / 8), y0 = group % across * 8, z0 = chunk * DEPTH + own % 8 * 4;

    int own_layer = own / COLUMNS, own_column = own % COLUMNS;
    float x = lesser(x0 + own_column / 8, nx - 1), y = lesser(y0 + own_column % 8, ny - 1);
    float sums[2][4 * FOURS] = {{0.0f}};
#pragma unroll 1
    for (int first = 0, side = 0; first < count; first += BUNDLE, side ^= 1) {
        int l = lesser(first + own_layer, count - 1);
        float taps[4] = {0.0f, 0.0f, 0.0f, 0.0f}, across_layers;
        float position = place_column(plan, layers + l, x, y, &across_layers);
        float factor = first + own_layer >= count ? 0.0f : HALVES ? scales[l] : 1.0f;
        if (WEIGHTING != NONE) factor *= layer_factor(layers + l, across_layers);
        int row = (int)position;
        weigh_taps(position - row, taps);
#pragma unroll
        for (int tap = 0; tap < TAPS && !HAS_FACTOR; tap++) taps[tap] *= factor;
        Blend blend;
        blend.of.row = ((chunk * count + l) * plan->rows + row) * ROW_LOADS;
        blend.of.factor = TILTED ? factor * across_layers : factor;
        weights[side][own_layer][own_column].all = packed(taps).all;
        blends[side][own_layer][own_column].all = blend.all;
        if (TILTED && !own_column) rises[side][own_layer] = factor * NODE(2, layers[l].normal[2]);
        wait_for_group();

        // Unrolled, the loads of a whole bundle would be started at once, and outnumber the registers.
#pragma unroll 1
        for (int j = 0; j < BUNDLE; j++)
#pragma unroll
            for (int c = 0; c < 2; c++) {
                int column = own / 8 + c * (COLUMNS / 2);
                Weights its_weights = {weights[side][j][column].all};
                Blend its = {blends[side][j][column].all};
                float values[4 * FOURS] = {0.0f};
                blend_rows(tables + (its.of.row + own % 8), its_weights, HAS_FACTOR ? values : sums[c]);
                float rise = TILTED ? rises[side][j] : 0.0f,
                      at_first = TILTED ? its.of.factor + rise * z0 : its.of.factor;
#pragma unroll
                for (int z = 0; z < 4 * FOURS && HAS_FACTOR; z++)
                    sums[c][z] += (TILTED && z ? at_first + rise * BELOW_FIRST(z) : at_first) * values[z];
            }
    }
#pragma unroll
    for (int c = 0; c < 2; c++) {
        int column = own / 8 + c * (COLUMNS / 2), node_x = x0 + column / 8, node_y = y0 + column % 8;
        if (node_x >= nx || node_y >= ny) continue;
        GLOBAL float *line = image + ((index_t)node_x * ny + node_y) * plan->nz + z0;
#pragma unroll
        for (int z = 0; z < 4 * FOURS; z++)
            if (z0 + BELOW_FIRST(z) < plan->nz) line[BELOW_FIRST(z)] += sums[c][z];
    }
}
