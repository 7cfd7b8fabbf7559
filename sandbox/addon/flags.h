#pragma once

/* Finds V8's flags, of which one has just been set to `mark`. Returns whether they can be held in this process. */
int find_flags(double mark);

/* Remembers them as they are. */
void save_flags(void);

/* Notes which flags have been changed since, and changes them back. */
void learn_held_flags(void);

/* Makes those changes again, until they are released. */
void hold_flags(void);
/* A copy calls this before it starts a thread, as the supervisor stops all the others to make a timer. */
int make_flag_timer(void);

/* In a copy: has them released after this time. */
void release_flags_after(int milliseconds);
