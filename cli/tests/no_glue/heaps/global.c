/* C's own types over a list of regions, in variables that may be set up only once. */
#include "FreeRTOS.h"
#include "first_fit.h"
#include "task.h"

static struct first_fit heap;

void sys_define_regions(const HeapRegion_t *regions) {
    configASSERT(heap.start == NULL && regions[1].xSizeInBytes == 0);
    fit_init(&heap, regions->pucStartAddress, regions->xSizeInBytes);
}

void *sys_malloc(size_t size) {
    vTaskSuspendAll();
    void *block = fit_take(&heap, size);
    xTaskResumeAll();
    return block;
}

void sys_free(void *block) { fit_give(&heap, block); }
