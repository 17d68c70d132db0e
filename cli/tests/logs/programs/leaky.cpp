// Leaks through a container, a smart pointer and operator new.
#include <memory>
#include <vector>

void *volatile kept;

namespace shop {
__attribute__((noinline)) void add_order(int items) {
    kept = std::make_unique<std::vector<long>>(items).release(); /* leaks */
}
} // namespace shop

int main() {
    for (int round = 0; round < 50; round++) shop::add_order(100);
}
