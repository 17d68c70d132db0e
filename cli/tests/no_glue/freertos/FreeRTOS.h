/* What FreeRTOS's heap files need to build on a host, for one thread. */
#include <assert.h>
#include <stddef.h>
#include <stdint.h>

#ifndef configTOTAL_HEAP_SIZE
#define configTOTAL_HEAP_SIZE 65536
#endif
#define configSUPPORT_DYNAMIC_ALLOCATION 1
#define configASSERT(condition) assert(condition)
#define portBYTE_ALIGNMENT 8
#define portBYTE_ALIGNMENT_MASK 7
#define portPOINTER_SIZE_TYPE size_t
#define portMAX_DELAY SIZE_MAX
#define pdFALSE 0
#define pdTRUE 1
#define PRIVILEGED_DATA
#define PRIVILEGED_FUNCTION
#define mtCOVERAGE_TEST_MARKER()
#define traceMALLOC(block, size)
#define traceFREE(block, size)

typedef long BaseType_t;
typedef struct {
    size_t xAvailableHeapSpaceInBytes, xNumberOfFreeBlocks, xMinimumEverFreeBytesRemaining;
    size_t xSizeOfLargestFreeBlockInBytes, xSizeOfSmallestFreeBlockInBytes;
    size_t xNumberOfSuccessfulAllocations, xNumberOfSuccessfulFrees;
} HeapStats_t;

void *pvPortMalloc(size_t size);
