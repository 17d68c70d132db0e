/* heapfuzz's stand-in for FreeRTOS.h: what the heap files need to build on a host. A FreeRTOS.h on
 * your own include path is used instead of it, and your FreeRTOSConfig.h or -D flags win over the
 * settings below. */
#ifndef HEAPFUZZ_FREERTOS_H
#define HEAPFUZZ_FREERTOS_H

#include <assert.h>
#include <stddef.h>
#include <stdint.h>

#if __has_include("FreeRTOSConfig.h")
#include "FreeRTOSConfig.h"
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Tells heapfuzz that this header was used. */
__attribute__((weak)) void heapfuzz_built_in_headers(void) {}

#ifndef configTOTAL_HEAP_SIZE
#define configTOTAL_HEAP_SIZE 65536
#endif
#ifndef configSUPPORT_DYNAMIC_ALLOCATION
#define configSUPPORT_DYNAMIC_ALLOCATION 1
#endif
/* A device's assertion spins or calls the kernel. This one names its line and aborts. */
#undef configASSERT
#define configASSERT(condition) assert(condition)
#ifndef portBYTE_ALIGNMENT
#define portBYTE_ALIGNMENT 8
#endif
#ifndef portBYTE_ALIGNMENT_MASK
#define portBYTE_ALIGNMENT_MASK (portBYTE_ALIGNMENT - 1)
#endif
#ifndef portPOINTER_SIZE_TYPE
#define portPOINTER_SIZE_TYPE size_t
#endif
#ifndef traceMALLOC
#define traceMALLOC(block, size)
#endif
#ifndef traceFREE
#define traceFREE(block, size)
#endif
#ifndef mtCOVERAGE_TEST_MARKER
#define mtCOVERAGE_TEST_MARKER()
#endif

#define portMAX_DELAY SIZE_MAX
#define pdFALSE 0
#define pdTRUE 1
#define PRIVILEGED_DATA
#define PRIVILEGED_FUNCTION

typedef long BaseType_t;
typedef unsigned long UBaseType_t;

typedef struct HeapRegion {
    uint8_t *pucStartAddress;
    size_t xSizeInBytes;
} HeapRegion_t;

typedef struct xHeapStats {
    size_t xAvailableHeapSpaceInBytes;
    size_t xSizeOfLargestFreeBlockInBytes;
    size_t xSizeOfSmallestFreeBlockInBytes;
    size_t xNumberOfFreeBlocks;
    size_t xMinimumEverFreeBytesRemaining;
    size_t xNumberOfSuccessfulAllocations;
    size_t xNumberOfSuccessfulFrees;
} HeapStats_t;

void *pvPortMalloc(size_t size);
void vPortFree(void *block);
void vApplicationMallocFailedHook(void);

#ifdef __cplusplus
}
#endif

#endif
