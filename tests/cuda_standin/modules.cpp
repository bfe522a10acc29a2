// Modules of PTX, and launches.
#include <atomic>
#include <cstring>

#include "state.h"

namespace {
std::mutex lock;
std::string last_fault;
std::set<std::string> executed;

void unload(CUcontext context, CUmodule module) {
    for (auto block = context->allocations.begin(); block != context->allocations.end();)
        block = block->second.module == module ? context->allocations.erase(block) : std::next(block);
    delete module;
}

void report(const std::string &text) {
    std::lock_guard<std::mutex> guard(lock);
    last_fault = text;
    fprintf(stderr, "stand-in: %s\n", text.c_str());
}

void run(CUfunction function, Launch launch) {
    static std::atomic<uint32_t> epochs{FIRST_EPOCH};
    CUcontext context = function->context;
    if (context->sticky || (context->sticky = injected("kernel", context->device))) return;
    launch.epoch = epochs++;
    launch.region_at = [=](uint64_t address) { return region_at(context, address); };
    launch.texture = [=](uint64_t object) {
        auto found = context->textures.find(object);
        return found == context->textures.end() ? nullptr : &found->second.texels;
    };
    try {
        execute(launch);
    } catch (const Fault &fault) {
        const char *kinds[] = {"misaligned access", "stray access", "read of unwritten memory", "race",
                               "divergent barrier"};
        report(kinds[fault.kind] + (" in " + launch.kernel->name) + ": " + fault.detail);
        context->sticky = CUDA_ERROR_ILLEGAL_ADDRESS;
    }
    std::lock_guard<std::mutex> guard(lock);
    executed.insert(std::to_string(function->module->program.architecture) + ":" + launch.kernel->name);
}
}  // namespace

void unload_modules(CUcontext context) {
    for (CUmodule module : context->modules) unload(context, module);
    context->modules.clear();
}

extern "C" {
const char *standin_last_fault() { return last_fault.c_str(); }
void standin_set_root_error(int units) { root_error = units; }

// Each kernel that has run since the last call, as ARCHITECTURE:NAME.
const char *standin_executed() {
    static std::string text;
    text.clear();
    for (const std::string &entry : executed) text += entry + " ";
    executed.clear();
    return text.c_str();
}

CUresult cuModuleLoadDataEx(CUmodule *module, const void *image, unsigned count, CUjit_option *options, void **values) {
    for (unsigned i = 0; i < count; i++)
        if (options[i] == CU_JIT_INFO_LOG_BUFFER_SIZE_BYTES || options[i] == CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES)
            values[i] = nullptr;
    IN_CONTEXT;
    Program program;
    try {
        program = parse((const char *)image);
    } catch (const std::exception &error) {
        return report(error.what()), CUDA_ERROR_INVALID_PTX;
    }
    REQUIRE(program.architecture <= ARCHITECTURES[context->device], NO_BINARY_FOR_GPU);
    REQUIRE(program.constant_bytes <= 65536, INVALID_PTX);
    for (auto &[name, kernel] : program.kernels) REQUIRE(kernel.shared_bytes <= 48 * 1024, INVALID_PTX);
    *module = new CUmod_st{program, std::vector<char>(program.constant_bytes), {}};
    return context->modules.insert(*module), CUDA_SUCCESS;
}

CUresult cuModuleUnload(CUmodule module) {
    RELEASING_IN_CONTEXT;
    REQUIRE(context->modules.erase(module), INVALID_HANDLE);
    drain(context);
    return unload(context, module), CUDA_SUCCESS;
}

CUresult cuModuleGetFunction(CUfunction *function, CUmodule module, const char *name) {
    IN_CONTEXT;
    REQUIRE(context->modules.count(module), INVALID_HANDLE);
    REQUIRE(module->program.kernels.count(name), NOT_FOUND);
    return *function = &(module->functions[name] = {&module->program.kernels[name], module, context}), CUDA_SUCCESS;
}

CUresult cuModuleGetGlobal(CUdeviceptr *address, size_t *size, CUmodule module, const char *name) {
    IN_CONTEXT;
    REQUIRE(context->modules.count(module), INVALID_HANDLE);
    REQUIRE(module->program.constants.count(name), NOT_FOUND);
    Symbol symbol = module->program.constants[name];
    *address = (CUdeviceptr)module->constants.data() + symbol.offset;
    *size = symbol.size;
    context->allocations[*address] = {*size, module, nullptr};
    return CUDA_SUCCESS;
}

CUresult cuFuncGetAttribute(int *value, CUfunction_attribute attribute, CUfunction function) {
    IN_CONTEXT;
    REQUIRE(function->context == context, INVALID_HANDLE);
    REQUIRE(attribute == CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK, NOT_SUPPORTED);
    return *value = function->kernel->most_threads, CUDA_SUCCESS;
}

CUresult cuFuncSetBlockShape(CUfunction function, int x, int y, int z) {
    IN_CONTEXT;
    REQUIRE(y == 1 && z == 1, NOT_SUPPORTED);
    REQUIRE(x > 0 && x <= (int)function->kernel->most_threads, INVALID_VALUE);
    return CUDA_SUCCESS;
}

// A fault shows in the calls that wait for the launch, and in all that follow.
CUresult cuLaunchKernel(CUfunction function, unsigned gx, unsigned gy, unsigned gz, unsigned bx, unsigned by,
                        unsigned bz, unsigned shared, CUstream stream, void **parameters, void **extra) {
    IN_CONTEXT;
    REQUIRE(function->context == context, INVALID_HANDLE);
    REQUIRE(gx && gx <= 2147483647u, INVALID_VALUE);
    if (CUresult error = cuFuncSetBlockShape(function, bx, by, bz)) return error;
    REQUIRE(gy == 1 && gz == 1 && !shared && !stream && !parameters && extra, NOT_SUPPORTED);
    const char *arguments = nullptr;
    size_t size = 0;
    for (; *extra != CU_LAUNCH_PARAM_END; extra += 2) {
        if (*extra == CU_LAUNCH_PARAM_BUFFER_POINTER) arguments = (const char *)extra[1];
        if (*extra == CU_LAUNCH_PARAM_BUFFER_SIZE) size = *(size_t *)extra[1];
    }
    REQUIRE(size == function->kernel->parameter_bytes, INVALID_VALUE);
    Launch launch = {function->kernel, gx, bx, {arguments, arguments + size}, &function->module->constants, 0, {}, {}};
    context->own_stream.queued.push_back([=] { run(function, launch); });
    return CUDA_SUCCESS;
}
}
