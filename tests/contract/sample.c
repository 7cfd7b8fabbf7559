// A native action: one line of log, then its argument inside a result.
#include <stdio.h>

int main(int count, char **arguments) {
    puts("a line from C");
    printf("{\"language\": \"C\", \"given\": %s}\n", count > 1 ? arguments[1] : "null");
    return 0;
}
