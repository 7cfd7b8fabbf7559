#include <stdio.h>

int main(void) { return puts("{}") == EOF; }
