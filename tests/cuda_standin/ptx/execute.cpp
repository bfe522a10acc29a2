// Runs a launch: block after block, and within a block warp after warp from one barrier to the next.
#include <algorithm>
#include <cstring>

#include "machine.h"

namespace {
constexpr int ENDED = 1 << 30;

// Where each thread of a warp goes on. Those that are furthest behind run next, so threads that part meet again.
struct Progress {
    std::map<int, Mask> ready;
    Mask waiting = 0;
    int barrier = ENDED;
};

void run_to_barrier(Warp &warp, Progress &progress) {
    const std::vector<Instruction> &code = warp.block->launch->kernel->code;
    while (!progress.ready.empty()) {
        int at = progress.ready.begin()->first;
        Mask active = progress.ready.begin()->second;
        progress.ready.erase(progress.ready.begin());
        for (int others = progress.ready.empty() ? ENDED : progress.ready.begin()->first; active && at < others;) {
            const Instruction &instruction = code[at++];
            Mask taken = active;
            if (instruction.guard >= 0)
                taken &= warp.registers[instruction.guard].predicate ^ (instruction.guard_is_negated ? ~0u : 0);
            if (!taken) continue;
            if (instruction.flow == GOES_ON) {
                instruction.run(warp, instruction, taken);
            } else if (instruction.flow == BRANCHES && taken == active) {
                at = instruction.offset;
            } else if (instruction.flow == BRANCHES) {
                progress.ready[instruction.offset] |= taken;
                active &= ~taken;
                break;
            } else {
                active &= ~taken;
                if (instruction.flow == RETURNS) continue;
                if (progress.waiting && progress.barrier != at)
                    throw Fault{DIVERGENT_BARRIER, "threads wait at two barriers"};
                progress.waiting |= taken;
                progress.barrier = at;
            }
        }
        if (active) progress.ready[at] |= active;
    }
}

void fill(Register &target, int bytes, uint64_t value) {
    for (int lane = 0; lane < WARP; lane++) memcpy(target.bytes + lane * bytes, &value, bytes);
}

Mask threads_of(const Warp &warp) {
    unsigned count = std::min<unsigned>(WARP, warp.block->launch->threads - warp.first_thread);
    return count == WARP ? ~0u : (1u << count) - 1;
}

void run_block(Block &block, std::vector<Warp> &warps) {
    std::vector<Progress> progress(warps.size());
    for (size_t w = 0; w < warps.size(); w++) {
        fill(warps[w].registers[BLOCK_INDEX], 4, block.index);
        progress[w].ready[0] = threads_of(warps[w]);
    }
    for (;; block.epoch++) {
        for (size_t w = 0; w < warps.size(); w++) run_to_barrier(warps[w], progress[w]);
        int barrier = progress[0].barrier;
        for (size_t w = 0; w < warps.size(); w++) {
            bool is_together =
                progress[w].barrier == barrier && (barrier == ENDED || progress[w].waiting == threads_of(warps[w]));
            if (!is_together) throw Fault{DIVERGENT_BARRIER, "some threads never reach a barrier"};
            progress[w] = {{{barrier, threads_of(warps[w])}}};
        }
        if (barrier == ENDED) return;
    }
}
}  // namespace

void execute(const Launch &launch) {
    const Kernel &kernel = *launch.kernel;
    std::vector<char> shared(kernel.shared_bytes);
    std::vector<History> history((kernel.shared_bytes + 3) / 4);
    Block block{&launch, 0, {0, shared.size(), shared.data(), history.data()}, {}, 0};
    static thread_local std::vector<Warp> warps;  // kept, since filling fresh registers would outlast a small launch
    warps.resize((launch.threads + WARP - 1) / WARP);
    for (size_t w = 0; w < warps.size(); w++) {
        Warp &warp = warps[w];
        warp.block = &block;
        warp.first_thread = w * WARP;
        warp.registers.resize(std::max<size_t>(kernel.registers, warp.registers.size()));
        warp.local.assign(WARP * kernel.local_bytes, -1);
        for (const Literal &literal : kernel.literals)
            fill(warp.registers[literal.index], literal.bytes, literal.value);
        fill(warp.registers[BLOCK_SIZE], 4, launch.threads);
        for (int lane = 0; lane < WARP; lane++) warp.registers[THREAD_INDEX].as<uint32_t>()[lane] = w * WARP + lane;
    }
    for (block.index = launch.blocks; block.index--;) {  // backwards, in case a kernel counts on their order
        std::fill(history.begin(), history.end(), History{});
        block.epoch = FIRST_EPOCH;
        run_block(block, warps);
    }
}
