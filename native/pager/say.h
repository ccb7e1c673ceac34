// Messages for the user, on the program's standard error. They take no lock and allocate nothing.
#pragma once

#define PRINTF_LIKE(at) __attribute__((format(printf, at, at + 1)))

// EX_IOERR: the exit code of a program that cannot go on with its memory intact.
#define EXIT_MEMORY_LOST 74

void say(const char *format, ...) PRINTF_LIKE(1);
void say_to(int fd, const char *format, ...) PRINTF_LIKE(2);

// Ends the process at once, with no exit handlers: they might touch what is lost.
_Noreturn void die(const char *format, ...) PRINTF_LIKE(1);

// The name of this process's program, as `ps` has it.
const char *program_name(void);
