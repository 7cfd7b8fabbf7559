/* A native action that returns its parameters. */
#include <stdio.h>

int main(int count, char **arguments) {
  printf("{\"echo\":%s}\n", count > 1 ? arguments[1] : "null");
  return 0;
}
