// Usage: deny move|userfaultfd PROGRAM...
// Runs a program as on a kernel before 6.8, which lacks UFFDIO_MOVE, or in a container that forbids
// userfaultfd.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>

#include "check.h"
#include "pager/uffd-abi.h"

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define JUMP_IF(value, then, otherwise) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, then, otherwise)
#define RETURN(action) BPF_STMT(BPF_RET | BPF_K, action)

int main(int argc, char **argv) {
  CHECK(argc > 2);
  bool is_move = strcmp(argv[1], "move") == 0;
  struct sock_filter rules[] = {
      LOAD(nr),
      JUMP_IF(SYS_userfaultfd, is_move ? 4 : 3, 0),
      JUMP_IF(SYS_ioctl, 0, 3),
      LOAD(args[1]),
      JUMP_IF(is_move ? UFFDIO_MOVE : USERFAULTFD_IOC_NEW, 0, 1),
      RETURN(SECCOMP_RET_ERRNO | (is_move ? EINVAL : EPERM)),
      RETURN(SECCOMP_RET_ALLOW),
  };
  CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
  CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
              &(struct sock_fprog){sizeof rules / sizeof *rules, rules}) == 0);
  CHECK(execvp(argv[2], argv + 2) == 0);
}
