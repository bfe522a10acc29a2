// Between tables and the image on a GPU. Both are read and written in whole lines of z.

#define WARP 32
#define DEPTH 4  // z values that a thread of gather holds, WARP apart, to share a column's weights among them
#define TILE_X 12
#define TILE_Y 16
#define TILE (TILE_X * TILE_Y)  // columns that a group of spread holds, and its threads
#define SLOTS 96                // rows that it sorts them into at once

typedef union { float4 all; float weights[4]; } Blend;

// Each thread takes a layer and column: the first row that the column blends, and the weights.
KERNEL void locate(index_t threads, GLOBAL const Plan *RESTRICT plan, GLOBAL const Layer *RESTRICT layers,
                   GLOBAL float4 *RESTRICT blends, GLOBAL int *RESTRICT starts) {
    index_t i = thread_index();
    if (i >= threads) return;
    int columns = plan->nx * plan->ny, l = i / columns, column = i % columns;
    Blend blend;
    blend.weights[2] = blend.weights[3] = 0.0f;
    float across, position = place_column(plan, layers + l, column / plan->ny, column % plan->ny, &across);
    starts[i] = blend_column(plan, layers + l, position, across, blend.weights);
    blends[i] = blend.all;
}

INLINE float cosine_at(GLOBAL const Plan *plan, GLOBAL const Layer *layer, int x, int y, int z) {
    return along(layer->normal, NODE(0, x) - layer->foot[0], NODE(1, y) - layer->foot[1], NODE(2, z) - layer->height);
}

// A warp takes DEPTH * WARP consecutive z of one column.
KERNEL void gather_columns(index_t threads, GLOBAL const Plan *RESTRICT plan, int count,
                           GLOBAL const Layer *RESTRICT layers, GLOBAL const float4 *RESTRICT blends,
                           GLOBAL const int *RESTRICT starts, GLOBAL const float *RESTRICT tables,
                           GLOBAL float *RESTRICT image) {
    index_t i = thread_index(), columns = (index_t)plan->nx * plan->ny, column = i / WARP % columns;
    if (i >= threads) return;
    int z = i / WARP / columns * (DEPTH * WARP) + i % WARP, nz = plan->nz;
    int x = (int)column / plan->ny, y = (int)column % plan->ny;
    float sums[DEPTH] = {0.0f};
    for (int l = 0; l < count; l++) {
        Blend blend = {blends[l * columns + column]};
        GLOBAL const float *entry = tables + table_row(plan, l, starts[l * columns + column]) + z;
#pragma unroll
        for (int k = 0; k < DEPTH; k++) {
            float sum = TILTED ? 0.0f : sums[k];
#pragma unroll
            for (int tap = 0; tap < TAPS; tap++)
                if (z + k * WARP < nz) sum += blend.weights[tap] * entry[tap * nz + k * WARP];
            float cosine = cosine_at(plan, layers + l, x, y, z) + NODE(2, k * WARP) * layers[l].normal[2];
            sums[k] = TILTED ? sums[k] + sum * cosine : sum;
        }
    }
#pragma unroll
    for (int k = 0; k < DEPTH; k++)
        if (z + k * WARP < nz) image[column * nz + z + k * WARP] += sums[k];
}

#if WEIGHTING != SIR
// A group reads a tile of the image, WARP deep, once for all the layers. For each layer it links the tile's columns
// into a list for each row. Each warp then walks some neighbouring rows and sums in registers, so a row costs one
// atomic add however many columns it has.
KERNEL void spread_columns(index_t threads, GLOBAL const Plan *RESTRICT plan, int count,
                           GLOBAL const Layer *RESTRICT layers, GLOBAL const float4 *RESTRICT blends,
                           GLOBAL const int *RESTRICT starts, GLOBAL float *RESTRICT tables,
                           GLOBAL const float *RESTRICT image) {
    LOCAL float tile[TILE][WARP];
    LOCAL float4 tile_blends[TILE];
    LOCAL int links[TILE], heads[2][SLOTS];  // columns, counted from 1; one set of heads is cleared as the other fills
    int nx = plan->nx, ny = plan->ny, nz = plan->nz, own = local_index(), lane = own % WARP, warp = own / WARP;
    int across = (ny + TILE_Y - 1) / TILE_Y, tiles = (nx + TILE_X - 1) / TILE_X * across, group = group_index();
    int x0 = group % tiles / across * TILE_X, y0 = group % across * TILE_Y, z = group / tiles * WARP + lane;
    for (int c = warp; c < TILE; c += TILE / WARP) {
        int x = x0 + c / TILE_Y, y = y0 + c % TILE_Y;
        tile[c][lane] = x < nx && y < ny && z < nz ? image[((index_t)x * ny + y) * nz + z] : 0.0f;
    }
    if (own < SLOTS) heads[0][own] = 0;
    wait_for_group();

    // Each thread links one column. A column beyond the grid stands in as the middle one, and is left out.
    int middle = lesser(x0 + TILE_X / 2, nx - 1) * ny + lesser(y0 + TILE_Y / 2, ny - 1);
    int inside = x0 + own / TILE_Y < nx && y0 + own % TILE_Y < ny;
    int column = inside ? (x0 + own / TILE_Y) * ny + y0 + own % TILE_Y : middle;
    float width = NODE(0, TILE_X), length = NODE(1, TILE_Y);
    int reach = (int)(0.5f * sqrt(width * width + length * length) / plan->row_step) + 2;
    int windows = 2 * reach / SLOTS + 1, each = (2 * reach / windows) / (TILE / WARP) + 1, span = each * (TILE / WARP);
    index_t layer_size = table_row(plan, 1, 0);
    for (int turn = 0; turn < count * windows; turn++) {
        index_t layer = turn / windows, columns = layer * nx * ny;
        int lowest = starts[columns + middle] - reach + turn % windows * span, slot = starts[columns + column] - lowest;
        if (inside && slot >= 0 && slot < span) {
            tile_blends[own] = blends[columns + column];
            links[own] = exchange_atomically(&heads[turn % 2][slot], own + 1);
        }
        if (own < SLOTS) heads[1 - turn % 2][own] = 0;
        wait_for_group();

        float sums[TAPS] = {0.0f};  // of this row and the next ones
        for (int row = warp * each; row < (warp + 1) * each + TAPS - 1; row++) {
            for (int c = row < (warp + 1) * each ? heads[turn % 2][row] : 0; c; c = links[c - 1]) {
                Blend blend = {tile_blends[c - 1]};
                float value = tile[c - 1][lane];
                if (TILTED) value *= cosine_at(plan, layers + layer, x0 + (c - 1) / TILE_Y, y0 + (c - 1) % TILE_Y, z);
#pragma unroll
                for (int tap = 0; tap < TAPS; tap++) sums[tap] += blend.weights[tap] * value;
            }
            if (sums[0] != 0.0f && z < nz)
                add_atomically(tables + layer * layer_size + (lowest + row) * nz + z, sums[0]);
#pragma unroll
            for (int tap = 0; tap < TAPS; tap++) sums[tap] = tap + 1 < TAPS ? sums[(tap + 1) % TAPS] : 0.0f;
        }
        wait_for_group();
    }
}
#endif
