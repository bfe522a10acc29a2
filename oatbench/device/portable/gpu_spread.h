// From the image to tables on a GPU. A tile's columns are sorted by their rows once for all z. Threads then walk that
// list and sum in registers, so a row costs one atomic add however many of the tile's columns it has.
#if WEIGHTING != SIR && !HALVES

#define SIDE 12             // of a tile. Any larger, and fewer groups would fit a multiprocessor's local memory.
#define TILE (SIDE * SIDE)
#define DIGITS 16           // The sort has DIGITS² bins.
#define WALKERS (GROUP / 8)

INLINE int tiles_along(int n) { return (n + SIDE - 1) / SIDE; }

// As `place_column`, for one of a tile's columns. One beyond the grid takes the place of the last.
INLINE float place_in_tile(GLOBAL const Plan *plan, GLOBAL const Layer *layer, int tile, int column, float *across) {
    int x = tile / tiles_along(plan->ny) * SIDE + column / SIDE,
        y = tile % tiles_along(plan->ny) * SIDE + column % SIDE;
    return place_column(plan, layer, lesser(x, plan->nx - 1), lesser(y, plan->ny - 1), across);
}

// Each group takes a tile and layer, and lists its columns by a counting sort. A visit is a column's row among all the
// layers, times 256, plus its place in the tile. Where rows outnumber the bins, the order is only nearly right.
KERNEL void IN_GROUPS(1) sort_columns(LAUNCHED, int count, GLOBAL const Layer *RESTRICT layers,
                                      GLOBAL float4 *RESTRICT weights, GLOBAL unsigned int *RESTRICT visits) {
    LOCAL int counts[DIGITS + DIGITS * DIGITS];  // for each first digit, and then for each bin
    LOCAL int bins[TILE], tickets[TILE];
    int tile = OWN_GROUP / count, l = OWN_GROUP % count;
    for (int i = local_index(); i < DIGITS + DIGITS * DIGITS; i += GROUP) counts[i] = 0;
    wait_for_group();

    float across, middle = place_in_tile(plan, layers + l, tile, (TILE + SIDE) / 2, &across);
    float reach = 0.75f * SIDE * fmax(plan->aspect[0], plan->aspect[1]) / plan->row_step + 1.0f;
    float per_row = fmin(0.5f * (DIGITS * DIGITS - 1) / reach, 1.0f);
    for (int column = local_index(); column < TILE; column += GROUP) {
        int row = (int)place_in_tile(plan, layers + l, tile, column, &across) - (int)middle;
        int bin = (int)fmin(fmax(row * per_row + 0.5f * DIGITS * DIGITS, 0.0f), DIGITS * DIGITS - 1.0f);
        count_atomically(counts + bin / DIGITS, 1);
        bins[column] = bin;
        tickets[column] = count_atomically(counts + DIGITS + bin, 1);
    }
    wait_for_group();

    for (int column = local_index(); column < TILE; column += GROUP) {
        int bin = bins[column], rank = tickets[column];
        for (int digit = 0; digit < bin / DIGITS; digit++) rank += counts[digit];
        for (int earlier = bin / DIGITS * DIGITS; earlier < bin; earlier++) rank += counts[DIGITS + earlier];
        Four blend = {{0.0f, 0.0f, 0.0f, 0.0f}};
        float position = place_in_tile(plan, layers + l, tile, column, &across);
        int row = blend_column(layers + l, position, across, blend.one);
        weights[(index_t)OWN_GROUP * TILE + rank] = blend.all;
        visits[(index_t)OWN_GROUP * TILE + rank] = (unsigned int)(l * plan->rows + row) * 256 + column;
    }
}

// Adds the first row's sums to the table, and moves the others up.
INLINE void retire_row(GLOBAL float *row, float sums[TAPS][4]) {
#pragma unroll
    for (int z = 0; z < 4; z++) {
        add_atomically(row + 8 * z, sums[0][z]);
#pragma unroll
        for (int tap = 0; tap < TAPS; tap++) sums[tap][z] = tap + 1 < TAPS ? sums[(tap + 1) % TAPS][z] : 0.0f;
    }
}

// A group holds a tile, 32 deep, for all the layers. Eight threads make a walker, which takes its own part of the list.
// Each of them has four z that are 8 apart, so that their atomic adds are neighbours.
KERNEL void IN_GROUPS(TILTED || TAPS > 3 ? 4 : 5)
    spread_columns(LAUNCHED, int count, GLOBAL const Layer *RESTRICT layers, GLOBAL const float4 *RESTRICT weights,
                   GLOBAL const unsigned int *RESTRICT visits, GLOBAL float *RESTRICT tables,
                   GLOBAL const float *RESTRICT image) {
    LOCAL float4 held[TILE][8];
    int nx = plan->nx, ny = plan->ny, nz = plan->nz, lane = local_index() % 8, walker = local_index() / 8;
    int depths = (nz + 31) / 32, tile = OWN_GROUP / depths, z0 = OWN_GROUP % depths * 32 + lane;
    int x0 = tile / tiles_along(ny) * SIDE, y0 = tile % tiles_along(ny) * SIDE;
    for (int column = walker; column < TILE; column += WALKERS) {
        int x = x0 + column / SIDE, y = y0 + column % SIDE;
        Four values;
#pragma unroll
        for (int z = 0; z < 4; z++)
            values.one[z] = x < nx && y < ny && z0 + 8 * z < nz ? image[((index_t)x * ny + y) * nz + z0 + 8 * z] : 0.0f;
        held[column][lane] = values.all;
    }
    wait_for_group();

    weights += (index_t)tile * count * TILE;
    visits += (index_t)tile * count * TILE;
    tables += table_entry(plan, count, 0, 0, z0);
    int begin = walker * count * TILE / WALKERS, end = (walker + 1) * count * TILE / WALKERS;
    unsigned int row = visits[begin] / 256;
    float sums[TAPS][4] = {{0.0f}};  // of that row and the next ones
#pragma unroll 1
    for (int i = begin; i < end; i++) {
        unsigned int column = visits[i] % 256, own_row = visits[i] / 256;
        Four blend = {weights[i]}, values = {held[column][lane]};
#pragma unroll 1
        for (int retired = 0; retired < TAPS && row != own_row; retired++) retire_row(tables + row++ * DEPTH, sums);
        row = own_row;
#pragma unroll
        for (int z = 0; z < 4; z++) {
            GLOBAL const Layer *layer = layers + row / plan->rows;
            if (TILTED)
                values.one[z] *=
                    along(layer->normal, NODE(0, (int)(x0 + column / SIDE)) - layer->foot[0],
                          NODE(1, (int)(y0 + column % SIDE)) - layer->foot[1], NODE(2, z0 + 8 * z) - layer->height);
#pragma unroll
            for (int tap = 0; tap < TAPS; tap++) sums[tap][z] += blend.one[tap] * values.one[z];
        }
    }
#pragma unroll 1
    for (int retired = 0; retired < TAPS; retired++) retire_row(tables + row++ * DEPTH, sums);
}

#endif
