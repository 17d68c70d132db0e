/* heapfuzz's stand-in for FreeRTOS's task.h. Nothing defines these functions, so each gets a lock
 * that counts. */
#ifndef HEAPFUZZ_TASK_H
#define HEAPFUZZ_TASK_H

#ifdef __cplusplus
extern "C" {
#endif

#ifndef HEAPFUZZ_FREERTOS_H
/* Tells heapfuzz that this header was used. */
__attribute__((weak)) void heapfuzz_built_in_task_h(void) {}
#endif

void vTaskSuspendAll(void);
long xTaskResumeAll(void);
void vPortEnterCritical(void);
void vPortExitCritical(void);

#define taskENTER_CRITICAL() vPortEnterCritical()
#define taskEXIT_CRITICAL() vPortExitCritical()

#ifdef __cplusplus
}
#endif

#endif
