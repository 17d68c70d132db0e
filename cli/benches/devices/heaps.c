/* Puts one real heap of HEAP bytes behind the firmware's three functions. */
#include <stddef.h>

#if defined(FREERTOS)
#include <string.h>
#define INC_FREERTOS_H
#define configSUPPORT_DYNAMIC_ALLOCATION 1
#define configTOTAL_HEAP_SIZE HEAP
#define portBYTE_ALIGNMENT 8
#define portBYTE_ALIGNMENT_MASK 7
#define portPOINTER_SIZE_TYPE size_t
#define portMAX_DELAY (~0u)
#define PRIVILEGED_DATA
#define PRIVILEGED_FUNCTION
#define configASSERT(condition)
#define mtCOVERAGE_TEST_MARKER()
#define traceMALLOC(block, size)
#define traceFREE(block, size)
#define vTaskSuspendAll()
#define xTaskResumeAll() 0
#define taskENTER_CRITICAL()
#define taskEXIT_CRITICAL()
#include <stdint.h>
typedef struct {
    size_t xAvailableHeapSpaceInBytes, xSizeOfLargestFreeBlockInBytes, xSizeOfSmallestFreeBlockInBytes;
    size_t xNumberOfFreeBlocks, xMinimumEverFreeBytesRemaining;
    size_t xNumberOfSuccessfulAllocations, xNumberOfSuccessfulFrees;
} HeapStats_t;
#include "heap_4.c"
void heap_init(void) {}
void *heap_alloc(size_t size) { return pvPortMalloc(size); }
void heap_free(void *block) { vPortFree(block); }

#elif defined(LWIP)
#include "mem.c"
void heap_init(void) { mem_init(); }
void *heap_alloc(size_t size) { return size > HEAP ? NULL : mem_malloc(size); }
void heap_free(void *block) { mem_free(block); }

#elif defined(NEWLIB)
#define DEFINE_MALLOC
#define DEFINE_FREE
#define malloc newlib_malloc
#define free newlib_free
#define _sbrk_r(bytes) newlib_sbrk(bytes)
static void *newlib_sbrk(ptrdiff_t bytes) {
    static _Alignas(8) char memory[HEAP];
    static ptrdiff_t used;
    return bytes > HEAP - used ? (void *)-1 : memory + (used += bytes) - bytes;
}
#include "nano-mallocr.c"
void heap_init(void) {}
void *heap_alloc(size_t size) { return newlib_malloc(size); }
void heap_free(void *block) { newlib_free(block); }

#elif defined(TLSF)
/* tlsf.rs has the other two functions. */
void tlsf_add(void *memory, size_t size);
void heap_init(void) {
    static _Alignas(16) char memory[HEAP];
    tlsf_add(memory, HEAP);
}
#endif
