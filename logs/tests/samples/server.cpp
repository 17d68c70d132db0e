// Serves 60 requests, and forgets to free the session of each.
#include <cstdlib>
#include <vector>

namespace server {
void *open_session(int request) { return std::malloc(2000 + request % 4 * 100); }

struct alignas(64) Header {
    char bytes[128];
};

void serve(int request) {
    std::vector<char> body(500 + request);
    delete new Header;
    open_session(request);
}
} // namespace server

int main() {
    for (int request = 0; request < 60; request++)
        server::serve(request);
}
