import type { VNode } from 'preact';
import { formatSize } from '../../base/units.js';
import type { Memory } from '../model/memory.js';

const USES = ['pinned', 'spare', 'cache', 'other'] as const;

export function MemoryBar({ memory }: { memory: Memory }): VNode {
  const { pinned, spare, cache, free, used, limit } = memory;
  const label = Object.entries({ pinned, spare, cache, free })
    .map(([use, bytes]) => `${formatSize(bytes)} ${use}`)
    .join(', ');
  const whole = Math.max(limit, used, 1);
  return (
    <div class="bar" role="img" aria-label={label} title={label}>
      {USES.map((use) => (
        <i key={use} class={use} style={{ width: `${(memory[use] / whole) * 100}%` }} />
      ))}
    </div>
  );
}
