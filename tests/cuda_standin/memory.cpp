// Linear memory, arrays and texture objects.
#include <sys/mman.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstring>

#include "state.h"

namespace {
constexpr size_t PAGE = 4096, GUARD = 1 << 20;

// Allocations lie GUARD apart, so that a stray access lands in none.
size_t pages(size_t size) { return (size + PAGE - 1) / PAGE * PAGE; }

void unmap(CUcontext context, CUdeviceptr address, const Allocation &allocation) {
    munmap((char *)address - GUARD, pages(allocation.size) + 2 * GUARD);
    free(allocation.history);
    reserve(context->device, -(long long)allocation.size);
}

void note_written(CUcontext context, CUdeviceptr address, size_t size) {
    Region region = region_at(context, address);
    if (region.history)
        std::fill_n(region.history + (address - region.address) / 4, (size + 3) / 4, History{BY_THE_HOST});
}

void destroy(CUcontext context, CUarray array) {
    reserve(context->device, -4LL * array->values.size());
    delete array;
}

bool within(size_t size, CUdevice_attribute attribute, int device) {
    int limit;
    return cuDeviceGetAttribute(&limit, attribute, device) == CUDA_SUCCESS && size >= 1 && size <= (size_t)limit;
}
}  // namespace

bool holds(CUcontext context, CUdeviceptr address, size_t size) {
    auto after = context->allocations.upper_bound(address);
    if (after == context->allocations.begin()) return false;
    return address + size <= std::prev(after)->first + std::prev(after)->second.size;
}

Region region_at(CUcontext context, CUdeviceptr address) {
    if (!holds(context, address, 1)) return {};
    auto &[start, allocation] = *std::prev(context->allocations.upper_bound(address));
    return allocation.module ? Region{} : Region{start, allocation.size, (char *)start, allocation.history};
}

void write_to_device(CUcontext context, CUdeviceptr to, const void *from, size_t size) {
    memcpy((void *)to, from, size);
    note_written(context, to, size);
}

void free_memory(CUcontext context) {
    for (auto &[address, allocation] : context->allocations) unmap(context, address, allocation);
    for (CUarray array : context->arrays) destroy(context, array);
    context->allocations.clear(), context->arrays.clear(), context->textures.clear();
}

extern "C" {
CUresult cuMemAlloc(CUdeviceptr *address, size_t size) {
    IN_CONTEXT;
    REQUIRE(size, INVALID_VALUE);
    REQUIRE(reserve(context->device, size), OUT_OF_MEMORY);
    char *base = (char *)mmap(nullptr, pages(size) + 2 * GUARD, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    mprotect(base + GUARD, pages(size), PROT_READ | PROT_WRITE);
    memset(base + GUARD, 0xff, pages(size));  // new memory is not cleared: it reads as NaN
    *address = (CUdeviceptr)(base + GUARD);
    context->allocations[*address] = {size, nullptr, (History *)calloc((size + 3) / 4, sizeof(History))};
    return CUDA_SUCCESS;
}

CUresult cuMemFree(CUdeviceptr address) {
    RELEASING_IN_CONTEXT;
    auto found = context->allocations.find(address);
    REQUIRE(found != context->allocations.end() && !found->second.module, INVALID_VALUE);
    drain(context);
    unmap(context, address, found->second);
    return context->allocations.erase(found), CUDA_SUCCESS;
}

CUresult cuMemcpyHtoD(CUdeviceptr to, const void *from, size_t size) {
    IN_CONTEXT;
    REQUIRE(holds(context, to, size), INVALID_VALUE);
    std::vector<char> staged((const char *)from, (const char *)from + size);
    context->own_stream.queued.push_back([=] { write_to_device(context, to, staged.data(), size); });
    return CUDA_SUCCESS;
}

CUresult cuMemcpyDtoH(void *to, CUdeviceptr from, size_t size) {
    IN_CONTEXT;
    REQUIRE(holds(context, from, size), INVALID_VALUE);
    context->own_stream.finish();
    return memcpy(to, (void *)from, size), context->sticky;
}

CUresult cuMemsetD32(CUdeviceptr to, unsigned value, size_t count) {
    IN_CONTEXT;
    REQUIRE(to % 4 == 0 && holds(context, to, 4 * count), INVALID_VALUE);
    context->own_stream.queued.push_back([=] {
        std::fill_n((unsigned *)to, count, value);
        note_written(context, to, 4 * count);
    });
    return CUDA_SUCCESS;
}

CUresult cuArray3DCreate(CUarray *array, const CUDA_ARRAY3D_DESCRIPTOR *d) {
    IN_CONTEXT;
    REQUIRE(d->Format == CU_AD_FORMAT_FLOAT && d->NumChannels == 1 && d->Flags == 0, NOT_SUPPORTED);
#define FITS(size, limit) within(d->size, CU_DEVICE_ATTRIBUTE_MAXIMUM_TEXTURE##limit, context->device)
    REQUIRE(d->Depth ? FITS(Width, 3D_WIDTH) && FITS(Height, 3D_HEIGHT) && FITS(Depth, 3D_DEPTH)
                     : FITS(Width, 2D_WIDTH) && FITS(Height, 2D_HEIGHT),
            INVALID_VALUE);
    size_t count = d->Width * d->Height * std::max<size_t>(d->Depth, 1);
    REQUIRE(reserve(context->device, 4 * count), OUT_OF_MEMORY);
    *array = new CUarray_st{std::vector<float>(count, NAN), {d->Width, d->Height, d->Depth}};
    return context->arrays.insert(*array), CUDA_SUCCESS;
}

CUresult cuArrayCreate(CUarray *array, const CUDA_ARRAY_DESCRIPTOR *d) {
    CUDA_ARRAY3D_DESCRIPTOR flat = {d->Width, d->Height, 0, d->Format, d->NumChannels, 0};
    return cuArray3DCreate(array, &flat);
}

CUresult cuArrayDestroy(CUarray array) {
    RELEASING_IN_CONTEXT;
    for (auto &[handle, texture] : context->textures) REQUIRE(texture.array != array, ARRAY_IS_MAPPED);
    REQUIRE(context->arrays.erase(array), INVALID_HANDLE);
    return destroy(context, array), CUDA_SUCCESS;
}

CUresult cuMemcpy3D(const CUDA_MEMCPY3D *c) {
    IN_CONTEXT;
    REQUIRE(c->srcMemoryType == CU_MEMORYTYPE_HOST && c->dstMemoryType == CU_MEMORYTYPE_ARRAY, NOT_SUPPORTED);
    REQUIRE(!(c->srcXInBytes || c->srcY || c->srcZ || c->dstXInBytes || c->dstY || c->dstZ), NOT_SUPPORTED);
    REQUIRE(context->arrays.count(c->dstArray), INVALID_HANDLE);
    const size_t *size = c->dstArray->size;
    REQUIRE(c->WidthInBytes % 4 == 0 && c->WidthInBytes <= 4 * size[0] && c->Height <= size[1], INVALID_VALUE);
    REQUIRE(c->Depth <= std::max<size_t>(size[2], 1), INVALID_VALUE);
    REQUIRE(c->srcPitch >= c->WidthInBytes && c->srcHeight >= c->Height, INVALID_VALUE);
    for (size_t z = 0; z < c->Depth; z++)
        for (size_t y = 0; y < c->Height; y++)
            memcpy(&c->dstArray->values[(z * size[1] + y) * size[0]],
                   (const char *)c->srcHost + (z * c->srcHeight + y) * c->srcPitch, c->WidthInBytes);
    return CUDA_SUCCESS;
}

CUresult cuMemcpy2D(const CUDA_MEMCPY2D *c) {
    CUDA_MEMCPY3D whole = {};
    whole.srcMemoryType = c->srcMemoryType, whole.srcHost = c->srcHost, whole.srcPitch = c->srcPitch;
    whole.dstMemoryType = c->dstMemoryType, whole.dstArray = c->dstArray, whole.WidthInBytes = c->WidthInBytes;
    whole.srcXInBytes = c->srcXInBytes, whole.srcY = c->srcY, whole.dstXInBytes = c->dstXInBytes, whole.dstY = c->dstY;
    whole.srcHeight = whole.Height = c->Height, whole.Depth = 1;
    return cuMemcpy3D(&whole);
}

CUresult cuTexObjectCreate(CUtexObject *object, const CUDA_RESOURCE_DESC *resource, const CUDA_TEXTURE_DESC *sampling,
                           const CUDA_RESOURCE_VIEW_DESC *view) {
    static std::atomic<CUtexObject> last;
    IN_CONTEXT;
    REQUIRE(resource->resType == CU_RESOURCE_TYPE_ARRAY && !view, NOT_SUPPORTED);
    REQUIRE(sampling->filterMode == CU_TR_FILTER_MODE_POINT, NOT_SUPPORTED);
    CUarray array = resource->res.array.hArray;
    REQUIRE(context->arrays.count(array) && resource->flags == 0, INVALID_VALUE);
    for (int word : sampling->reserved) REQUIRE(word == 0, INVALID_VALUE);
    for (float colour : sampling->borderColor) REQUIRE(colour == 0, NOT_SUPPORTED);
    Texels texels = {array->values.data(), {}, (sampling->flags & CU_TRSF_NORMALIZED_COORDINATES) != 0, {}};
    for (int axis = 0; axis < 3; axis++) {
        CUaddress_mode mode = sampling->addressMode[axis];
        REQUIRE(mode == CU_TR_ADDRESS_MODE_BORDER || mode == CU_TR_ADDRESS_MODE_CLAMP, NOT_SUPPORTED);
        texels.size[axis] = array->size[axis];
        texels.border[axis] = texels.normalized && mode == CU_TR_ADDRESS_MODE_BORDER;  // else cuda.h offers only clamp
    }
    context->textures[*object = ++last] = {texels, array};
    return CUDA_SUCCESS;
}

CUresult cuTexObjectDestroy(CUtexObject object) {
    RELEASING_IN_CONTEXT;
    REQUIRE(context->textures.erase(object), INVALID_VALUE);
    return CUDA_SUCCESS;
}
}
