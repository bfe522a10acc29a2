// Modules and launches.
#include <dlfcn.h>
#include <sys/mman.h>
#include <unistd.h>

#include <fstream>
#include <iterator>

#include "state.h"

namespace {
thread_local CUcontext launching;

bool owns(const void *pointer) { return holds(launching, (CUdeviceptr)pointer, 1); }

const Texels *texture(unsigned long long object) {
    auto found = launching->textures.find(object);
    return found == launching->textures.end() ? nullptr : &found->second.texels;
}

void unload(CUcontext context, CUmodule module) {
    for (auto block = context->blocks.begin(); block != context->blocks.end();)
        block = block->second.module == module ? context->blocks.erase(block) : std::next(block);
    dlclose(module->library);  // its file stays open, so that no later module gets the same name
    delete module;
}
}  // namespace

void unload_modules(CUcontext context) {
    for (CUmodule module : context->modules) unload(context, module);
    context->modules.clear();
}

extern "C" {
// Each load takes a private copy of the library, so that constant memory belongs to one context.
CUresult cuModuleLoadDataEx(CUmodule *module, const void *image, unsigned count, CUjit_option *options, void **values) {
    for (unsigned i = 0; i < count; i++)
        if (options[i] == CU_JIT_INFO_LOG_BUFFER_SIZE_BYTES || options[i] == CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES)
            values[i] = nullptr;
    IN_CONTEXT;
    std::ifstream source((const char *)image, std::ios::binary);
    std::string bytes(std::istreambuf_iterator<char>(source), {});
    int file = memfd_create("module", MFD_CLOEXEC);
    REQUIRE(write(file, bytes.data(), bytes.size()) > 0, INVALID_IMAGE);
    void *library = dlopen(("/proc/self/fd/" + std::to_string(file)).c_str(), RTLD_NOW | RTLD_LOCAL);
    REQUIRE(library, INVALID_IMAGE);
    REQUIRE(((size_t(*)())dlsym(library, "total_constant_bytes"))() <= 65536, INVALID_IMAGE);
    return context->modules.insert(*module = new CUmod_st{library, {}}), CUDA_SUCCESS;
}

CUresult cuModuleUnload(CUmodule module) {
    RELEASING_IN_CONTEXT;
    REQUIRE(context->modules.erase(module), INVALID_HANDLE);
    return unload(context, module), CUDA_SUCCESS;
}

CUresult cuModuleGetFunction(CUfunction *function, CUmodule module, const char *name) {
    IN_CONTEXT;
    REQUIRE(context->modules.count(module), INVALID_HANDLE);
    Entry entry = (Entry)dlsym(module->library, ("kernel_" + std::string(name)).c_str());
    REQUIRE(entry, NOT_FOUND);
    return *function = &(module->functions[name] = {entry, context}), CUDA_SUCCESS;
}

CUresult cuModuleGetGlobal(CUdeviceptr *address, size_t *size, CUmodule module, const char *name) {
    IN_CONTEXT;
    REQUIRE(context->modules.count(module), INVALID_HANDLE);
    auto find = (Constant(*)())dlsym(module->library, ("constant_" + std::string(name)).c_str());
    REQUIRE(find, NOT_FOUND);
    *address = (CUdeviceptr)find().address, *size = find().size;
    context->blocks[*address] = {*size, module};
    return CUDA_SUCCESS;
}

CUresult cuFuncGetAttribute(int *value, CUfunction_attribute attribute, CUfunction function) {
    IN_CONTEXT;
    REQUIRE(function->context == context, INVALID_HANDLE);
    REQUIRE(attribute == CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK, NOT_SUPPORTED);
    return *value = 1024, CUDA_SUCCESS;
}

CUresult cuFuncSetBlockShape(CUfunction, int x, int y, int z) {
    IN_CONTEXT;
    REQUIRE(x > 0 && y > 0 && z > 0 && z <= 64 && (long long)x * y * z <= 1024, INVALID_VALUE);
    return CUDA_SUCCESS;
}

CUresult cuLaunchKernel(CUfunction function, unsigned gx, unsigned gy, unsigned gz, unsigned bx, unsigned by,
                        unsigned bz, unsigned shared, CUstream stream, void **parameters, void **extra) {
    IN_CONTEXT;
    REQUIRE(function->context == context, INVALID_HANDLE);
    REQUIRE(gx && gy && gz && gx <= 2147483647u && gy <= 65535 && gz <= 65535, INVALID_VALUE);
    if (CUresult error = cuFuncSetBlockShape(function, bx, by, bz)) return error;
    REQUIRE(!shared && !stream && !parameters && extra, NOT_SUPPORTED);
    Launch launch = {{gx, gy, gz}, {bx, by, bz}, nullptr, 0, owns, texture};
    for (; *extra != CU_LAUNCH_PARAM_END; extra += 2) {
        if (*extra == CU_LAUNCH_PARAM_BUFFER_POINTER) launch.arguments = (const char *)extra[1];
        if (*extra == CU_LAUNCH_PARAM_BUFFER_SIZE) launch.size = *(size_t *)extra[1];
    }
    launching = context;
    // Launches are asynchronous: a fault shows in the calls that follow.
    if ((context->sticky = injected("kernel", context->device))) return CUDA_SUCCESS;
    Outcome outcome = function->entry(&launch);
    REQUIRE(outcome != BAD_ARGUMENTS, INVALID_VALUE);
    if (outcome == BAD_ADDRESS) context->sticky = CUDA_ERROR_ILLEGAL_ADDRESS;
    return CUDA_SUCCESS;
}
}
