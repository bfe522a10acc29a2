// Streams, events, pinned memory and the copies that do not wait.
//
// Work is put off until something waits for it, as a driver may. So whatever is not waited for shows as stale data.
#include <cstring>

#include "state.h"

void CUstream_st::run_until(size_t position) {
    while (done < position) {
        std::function<void()> step = std::move(queued.front());
        queued.pop_front();
        done++;
        step();
    }
}

void drain(CUcontext context) {
    context->own_stream.finish();
    for (CUstream stream : context->streams) stream->finish();
}

#define ON_STREAM                               \
    IN_CONTEXT;                                 \
    if (!stream) stream = &context->own_stream; \
    REQUIRE(stream == &context->own_stream || context->streams.count(stream), INVALID_HANDLE)

namespace {
bool is_pinned(CUcontext context, const void *start, size_t size) {
    auto after = context->pinned.upper_bound((char *)start);
    return after != context->pinned.begin() &&
           (char *)start + size <= std::prev(after)->first + std::prev(after)->second;
}
}  // namespace

extern "C" {
CUresult cuStreamCreate(CUstream *stream, unsigned flags) {
    IN_CONTEXT;
    REQUIRE(flags == CU_STREAM_NON_BLOCKING, NOT_SUPPORTED);  // any other takes turns with the default stream
    return context->streams.insert(*stream = new CUstream_st), CUDA_SUCCESS;
}

CUresult cuStreamDestroy(CUstream stream) {
    RELEASING_IN_CONTEXT;
    REQUIRE(context->streams.erase(stream), INVALID_HANDLE);
    return stream->finish(), CUDA_SUCCESS;  // it is not freed, since events may still name it
}

CUresult cuEventCreate(CUevent *event, unsigned) {
    IN_CONTEXT;
    return *event = new CUevent_st{}, CUDA_SUCCESS;
}

CUresult cuEventDestroy(CUevent event) {
    RELEASING_IN_CONTEXT;
    return delete event, CUDA_SUCCESS;
}

CUresult cuEventRecord(CUevent event, CUstream stream) {
    ON_STREAM;
    return *event = {stream, stream->end()}, CUDA_SUCCESS;
}

CUresult cuEventSynchronize(CUevent event) {
    IN_CONTEXT;
    REQUIRE(event->stream, INVALID_HANDLE);
    event->stream->run_until(event->position);
    return context->sticky;
}

CUresult cuStreamWaitEvent(CUstream stream, CUevent event, unsigned) {
    ON_STREAM;
    REQUIRE(event->stream, INVALID_HANDLE);
    stream->queued.push_back([awaited = *event] { awaited.stream->run_until(awaited.position); });
    return CUDA_SUCCESS;
}

CUresult cuMemHostAlloc(void **start, size_t size, unsigned) {
    IN_CONTEXT;
    context->pinned[(char *)(*start = malloc(size))] = size;
    return CUDA_SUCCESS;
}

CUresult cuMemFreeHost(void *start) {
    RELEASING_IN_CONTEXT;
    REQUIRE(context->pinned.erase((char *)start), INVALID_VALUE);
    drain(context);
    return free(start), CUDA_SUCCESS;
}

CUresult cuMemcpyHtoDAsync(CUdeviceptr to, const void *from, size_t size, CUstream stream) {
    ON_STREAM;
    REQUIRE(holds(context, to, size) && is_pinned(context, from, size), INVALID_VALUE);
    stream->queued.push_back([=] { write_to_device(context, to, from, size); });
    return CUDA_SUCCESS;
}

CUresult cuMemcpyDtoHAsync(void *to, CUdeviceptr from, size_t size, CUstream stream) {
    ON_STREAM;
    REQUIRE(holds(context, from, size) && is_pinned(context, to, size), INVALID_VALUE);
    stream->queued.push_back([=] { memcpy(to, (void *)from, size); });
    return CUDA_SUCCESS;
}

// The kernels and waits that the current context's default stream has put off.
int standin_steps_queued() { return current()->own_stream.queued.size(); }
}
