// Devices and contexts, and the controls that tests use.
#include <cstdio>
#include <cstdlib>

#include "state.h"

namespace {
struct Failure { std::string call; int device, skip; CUresult error; };

std::mutex lock;
bool initialised;
long long capacity[DEVICES] = {1 << 30, 1 << 30, 1 << 30}, used[DEVICES];
std::vector<CUcontext> contexts;
std::vector<Failure> failures;
thread_local std::vector<CUcontext> stack;

// Small where a real GPU's are large, so that tests can reach them.
const std::map<CUdevice_attribute, int> ATTRIBUTES = {
    {CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT, 1},       {CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_BLOCK, 1024},
    {CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_X, 2147483647},    {CU_DEVICE_ATTRIBUTE_TOTAL_CONSTANT_MEMORY, 65536},
    {CU_DEVICE_ATTRIBUTE_MAXIMUM_TEXTURE2D_WIDTH, 8192}, {CU_DEVICE_ATTRIBUTE_MAXIMUM_TEXTURE2D_HEIGHT, 8192},
    {CU_DEVICE_ATTRIBUTE_MAXIMUM_TEXTURE3D_WIDTH, 2048}, {CU_DEVICE_ATTRIBUTE_MAXIMUM_TEXTURE3D_HEIGHT, 2048},
    {CU_DEVICE_ATTRIBUTE_MAXIMUM_TEXTURE3D_DEPTH, 2048}, {CU_DEVICE_ATTRIBUTE_INTEGRATED, 0},
};

// With STANDIN_REPORT set, says at exit how many contexts were never destroyed.
struct Report {
    ~Report() {
        int alive = 0;
        for (CUcontext context : contexts) alive += context->alive;
        if (getenv("STANDIN_REPORT")) printf("contexts: %zu made, %d left\n", contexts.size(), alive);
    }
} report;
}  // namespace

#define ON_DEVICE                          \
    REQUIRE(initialised, NOT_INITIALIZED); \
    REQUIRE(device >= 0 && device < DEVICES, INVALID_DEVICE)

CUcontext current() { return stack.empty() ? nullptr : stack.back(); }

CUresult injected(const char *call, int device) {
    std::lock_guard<std::mutex> guard(lock);
    for (auto f = failures.begin(); f != failures.end(); f++)
        if (f->device == device && std::string(call).find(f->call) == 0 && f->skip-- == 0) {
            CUresult error = f->error;
            failures.erase(f);
            return error;
        }
    return CUDA_SUCCESS;
}

bool reserve(int device, long long bytes) {
    std::lock_guard<std::mutex> guard(lock);
    if (bytes > 0 && used[device] + bytes > capacity[device]) return false;
    used[device] += bytes;
    return true;
}

extern "C" {
// Makes one call on one device fail, after `skip` good ones.
void standin_fail(const char *call, int device, int skip, CUresult error) {
    failures.push_back({call, device, skip, error});
}
void standin_set_free_memory(int device, long long bytes) { capacity[device] = bytes; }
long long standin_memory_in_use(int device) { return used[device]; }
int standin_textures_in_use() {
    int count = 0;
    for (CUcontext context : contexts) count += context->textures.size();
    return count;
}

CUresult cuInit(unsigned flags) {
    REQUIRE(flags == 0, INVALID_VALUE);
    REQUIRE(!getenv("STANDIN_NO_DEVICE"), NO_DEVICE);
    return initialised = true, CUDA_SUCCESS;
}

CUresult cuDriverGetVersion(int *version) { return *version = CUDA_VERSION, CUDA_SUCCESS; }

CUresult cuGetErrorString(CUresult error, const char **text) {
    static thread_local std::string held;
    held = "CUDA error " + std::to_string(error);
    return *text = held.c_str(), CUDA_SUCCESS;
}

CUresult cuDeviceGetCount(int *count) {
    REQUIRE(initialised, NOT_INITIALIZED);
    return *count = DEVICES, CUDA_SUCCESS;
}

CUresult cuDeviceGet(CUdevice *result, int device) {
    ON_DEVICE;
    return *result = device, CUDA_SUCCESS;
}

CUresult cuDeviceGetName(char *name, int length, CUdevice device) {
    ON_DEVICE;
    return snprintf(name, length, "Emulated GPU %d", device), CUDA_SUCCESS;
}

CUresult cuDeviceTotalMem(size_t *bytes, CUdevice device) {
    ON_DEVICE;
    return *bytes = 1 << 30, CUDA_SUCCESS;
}

CUresult cuDeviceComputeCapability(int *major, int *minor, CUdevice device) {
    ON_DEVICE;
    return *major = ARCHITECTURES[device] / 10, *minor = ARCHITECTURES[device] % 10, CUDA_SUCCESS;
}

CUresult cuDeviceGetAttribute(int *value, CUdevice_attribute attribute, CUdevice device) {
    ON_DEVICE;
    REQUIRE(ATTRIBUTES.count(attribute), INVALID_VALUE);
    return *value = ATTRIBUTES.at(attribute), CUDA_SUCCESS;
}

CUresult cuCtxCreate(CUcontext *result, CUctxCreateParams *, unsigned, CUdevice device) {
    ON_DEVICE;
    if (CUresult error = injected(__func__, device)) return error;
    std::lock_guard<std::mutex> guard(lock);
    *result = new CUctx_st{device};
    contexts.push_back(*result);
    return stack.push_back(*result), CUDA_SUCCESS;
}

CUresult cuCtxPushCurrent(CUcontext context) {
    REQUIRE(context && context->alive, INVALID_CONTEXT);
    return stack.push_back(context), CUDA_SUCCESS;
}

CUresult cuCtxPopCurrent(CUcontext *popped) {
    REQUIRE(current(), INVALID_CONTEXT);
    if (popped) *popped = current();
    return stack.pop_back(), CUDA_SUCCESS;
}

CUresult cuCtxDetach(CUcontext doomed) {
    RELEASING_IN_CONTEXT;
    REQUIRE(doomed == context, INVALID_CONTEXT);
    drain(context);
    unload_modules(context);
    free_memory(context);
    context->alive = false;
    return stack.pop_back(), CUDA_SUCCESS;
}

CUresult cuCtxGetDevice(CUdevice *device) {
    RELEASING_IN_CONTEXT;
    return *device = context->device, CUDA_SUCCESS;
}

CUresult cuCtxSynchronize() {
    IN_CONTEXT;
    return drain(context), context->sticky;
}
}
