import { posix } from 'node:path';

export interface Cgroups {
  readonly version: 1 | 2;
  /** The process's own cgroup, and then each ancestor as far up as is mounted. */
  readonly folders: readonly string[];
}

/** Finds a process's memory cgroups, from the text of /proc/self/cgroup and /proc/self/mountinfo. */
export function locateCgroups(membership: string, mountinfo: string): Cgroups | undefined {
  // The memory controller is in one hierarchy only. If both v1 and v2 are mounted, it is in v1 when a v1 line lists it.
  const inV1 = /^\d+:(?:[^:\n]*,)?memory(?:,[^:\n]*)?:(.*)$/m.exec(membership)?.[1];
  const version = inV1 === undefined ? 2 : 1;
  const path = inV1 ?? /^0::(.*)$/m.exec(membership)?.[1];
  if (path === undefined) return undefined;

  let folders: string[] = [];
  for (const line of mountinfo.split('\n')) {
    const [mount = '', filesystem = ''] = line.split(' - ');
    const [, , , root = '', mountPoint = ''] = mount.split(' ').map(unescaped);
    const [type, , options = ''] = filesystem.split(' ');
    const hasMemory =
      version === 2 ? type === 'cgroup2' : type === 'cgroup' && options.split(',').includes('memory');
    const steps = hasMemory ? stepsBelow(root, path) : undefined;
    if (!steps || steps.length < folders.length) continue;
    const nested = steps.map((_, up) => posix.join(mountPoint, ...steps.slice(0, steps.length - up)));
    folders = [...nested, mountPoint];
  }
  return folders.length > 0 ? { version, folders } : undefined;
}

/**
 * The path segments from a mount's root down to a cgroup, or undefined if the cgroup is not below it. A container's
 * mount starts at its own cgroup, and a cgroup outside the namespace has `..` in its path.
 */
function stepsBelow(root: string, path: string): string[] | undefined {
  const above = root.split('/').filter(Boolean);
  const all = path.split('/').filter(Boolean);
  const steps = all.slice(above.length);
  return above.every((name, at) => all[at] === name) && !steps.includes('..') ? steps : undefined;
}

/** mountinfo writes a space as `\040`. */
function unescaped(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}
