
#define WIDE(number) (number)
#if SIZE_MAX >> 16 >> 16 == 0
#error "this bug needs a size_t of 64 bits"
#endif
