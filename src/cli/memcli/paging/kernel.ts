import { constants, release } from 'node:os';
import { unavailable } from '../../../base/errors.js';
import { addon, describeErrno } from './launcher.js';

/** What is still allowed to the user, and the setting that lifts the rest. */
export const RESTRICTED = {
  detail:
    'For this user, `memcli run` pages reads, writes and stdio, but another system call that is handed paged memory can fail with EFAULT.',
  fix: 'To lift that, run `sudo sysctl vm.unprivileged_userfaultfd=1`, or give the user access to /dev/userfaultfd.',
};

export function requireLinux(): void {
  const { platform, arch } = process;
  if (platform === 'linux' && arch.includes('64')) return;
  throw unavailable(
    `\`memcli run\` needs 64-bit Linux, for its userfaultfd, and this is ${platform} on ${arch}.\n` +
      "Here a program can use the pool through the SDK, and this machine can hold others' pages.",
  );
}

/** Throws if nothing can be paged. */
export function checkKernel(): 'unrestricted' | 'restricted' {
  requireLinux();
  const result = addon().probe();
  if (result >= 0) return result === 1 ? 'unrestricted' : 'restricted';
  const fix =
    -result === constants.errno.EPERM
      ? 'In a container, allow that system call, as with `--cap-add SYS_PTRACE`. Otherwise run `sudo sysctl vm.unprivileged_userfaultfd=1`.'
      : `It takes Linux 5.11 or later (6.10 on arm64), built with CONFIG_USERFAULTFD, and this is ${release()}.`;
  throw unavailable(
    `\`memcli run\` needs userfaultfd with write protection, and the kernel refused: ${describeErrno(result)}.\n${fix}`,
  );
}
