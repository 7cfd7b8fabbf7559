#pragma once

int sum(int one, int other);
