import type { VNode } from 'preact';
import { plural } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import type { MemberOverview } from '../../protocol/overview.js';
import { memoryOf } from '../model/memory.js';
import { Fact } from '../parts/fact.js';
import { Status } from '../parts/notice.js';
import { MemoryBar } from './memory-bar.js';

const LEGEND = [
  { use: 'pinned', name: 'Pinned', hint: 'Never evicted' },
  { use: 'spare', name: 'Spare copies', hint: 'Of pinned values. They give way when the room is needed' },
  { use: 'cache', name: 'Cache', hint: 'Evicted when the room is needed' },
  { use: 'free', name: 'Free', hint: 'Offered to the pool, and not yet taken from the machine' },
] as const;

export function Total({ members }: { members: MemberOverview[] }): VNode {
  const memory = memoryOf(members);
  const absent = members.filter(({ state }) => state === 'unreachable').length;
  return (
    <section class="card total" aria-label="Pool memory">
      <div class="heading">
        <h2 class="label">Pool memory</h2>
        {absent > 0 ? (
          <Status tone="bad" text={`${absent} of ${plural(members.length, 'member')} unreachable`} />
        ) : (
          <Status tone="good" text={`${plural(members.length, 'member')} in reach`} />
        )}
      </div>
      <p class="figure">
        <strong>{formatSize(memory.used)}</strong> of {formatSize(memory.limit)} in use
      </p>
      <MemoryBar memory={memory} />
      <dl class="facts">
        {LEGEND.map(({ use, name, hint }) => (
          <Fact key={use} name={name} swatch={use} hint={hint}>
            {formatSize(memory[use])}
          </Fact>
        ))}
      </dl>
    </section>
  );
}
