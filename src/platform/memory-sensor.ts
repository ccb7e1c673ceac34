import { closeSync, existsSync, openSync, readFileSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { KiB } from '../base/units.js';
import { locateCgroups } from './cgroups.js';

/** The machine, or a cgroup with a limit: something that this process can run out of memory in. */
export interface MemoryDomain {
  readonly name: string;
  readonly totalBytes: number;
  /** What is free, or is file cache that the kernel can take back. Swap is not counted. */
  readonly availableBytes: number;
}

/** `cache` and `file` are not read, because they include tmpfs and shared memory, which the kernel cannot drop. */
const FILES = {
  1: { usage: 'memory.usage_in_bytes', reclaimable: ['total_inactive_file', 'total_active_file'] },
  2: { usage: 'memory.current', reclaimable: ['inactive_file', 'active_file', 'slab_reclaimable'] },
};

interface Level {
  readonly version: 1 | 2;
  readonly folder: string;
  readonly limit: () => number;
}

/** Reads how much memory Linux has left for this process. */
export class MemorySensor {
  private readonly buffer = Buffer.allocUnsafe(16 * KiB);
  private readonly meminfoPath: string;
  private readonly membershipPath: string;
  private membership = '';
  private levels: Level[] = [];

  constructor(private readonly proc = '/proc') {
    this.meminfoPath = join(proc, 'meminfo');
    this.membershipPath = join(proc, 'self/cgroup');
  }

  /** Omits whatever cannot be read, so the result is empty on systems other than Linux. */
  read(): MemoryDomain[] {
    const meminfo = this.text(this.meminfoPath);
    const totalBytes = (field(meminfo, 'MemTotal:') ?? Infinity) * KiB;
    const available = field(meminfo, 'MemAvailable:');
    const scopes: MemoryDomain[] = [];
    if (available !== undefined)
      scopes.push({ name: 'the machine', totalBytes, availableBytes: available * KiB });

    for (const { version, folder, limit } of this.currentLevels()) {
      const limitBytes = limit();
      if (limitBytes >= totalBytes) continue;
      const usedBytes = this.amount(join(folder, FILES[version].usage));
      if (usedBytes === Infinity) continue;
      const stat = this.text(join(folder, 'memory.stat'));
      const reclaimable = FILES[version].reclaimable.reduce((sum, name) => sum + (field(stat, name) ?? 0), 0);
      // Negative where usage is above memory.high.
      const availableBytes = limitBytes - Math.max(0, usedBytes - reclaimable);
      scopes.push({ name: `the cgroup ${folder}`, totalBytes: limitBytes, availableBytes });
    }
    return scopes;
  }

  /** A running process can be moved to another cgroup, so its membership is checked each time. */
  private currentLevels(): Level[] {
    const membership = this.text(this.membershipPath);
    if (membership === this.membership) return this.levels;
    try {
      const cgroups = locateCgroups(membership, readFileSync(join(this.proc, 'self/mountinfo'), 'utf8'));
      this.levels =
        cgroups?.version === 1 ? this.levelsV1(cgroups.folders) : this.levelsV2(cgroups?.folders ?? []);
      this.membership = membership;
    } catch {
      this.levels = []; // The next reading tries again.
    }
    return this.levels;
  }

  private levelsV1(folders: readonly string[]): Level[] {
    // On old kernels a parent can be set not to count its children.
    const binding = folders.filter(
      (folder, up) => up === 0 || this.amount(join(folder, 'memory.use_hierarchy')) !== 0,
    );
    return binding
      .filter((folder) => !existsSync(join(folder, 'release_agent'))) // The true root, which has no limit.
      .map((folder) => {
        const [own, stat] = [join(folder, 'memory.limit_in_bytes'), join(folder, 'memory.stat')];
        // The topmost cgroup that a container can see also reports the limits of its hidden ancestors.
        const inherited = (): number | undefined =>
          folder === folders.at(-1) ? field(this.text(stat), 'hierarchical_memory_limit') : undefined;
        return { version: 1, folder, limit: () => inherited() ?? this.amount(own) };
      });
  }

  private levelsV2(folders: readonly string[]): Level[] {
    return folders
      .filter((folder) => existsSync(join(folder, 'cgroup.type'))) // The true root lacks it, and has no limit.
      .map((folder) => {
        const [max, high] = [join(folder, 'memory.max'), join(folder, 'memory.high')];
        return { version: 2, folder, limit: () => Math.min(this.amount(max), this.amount(high)) };
      });
  }

  /** Infinity for `max`, and for a file that is not there. */
  private amount(path: string): number {
    const amount = parseInt(this.text(path), 10);
    return Number.isNaN(amount) ? Infinity : amount;
  }

  /** These files report no size, for which `readFileSync` would allocate and read several times. */
  private text(path: string): string {
    let fd: number | undefined;
    try {
      fd = openSync(path, 'r');
      return this.buffer.toString('utf8', 0, readSync(fd, this.buffer));
    } catch {
      return '';
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  }
}

/** The number on the line that starts with this name. */
function field(text: string, name: string): number | undefined {
  const digits = new RegExp(`^${name} +(\\d+)`, 'm').exec(text)?.[1];
  return digits === undefined ? undefined : Number(digits);
}
