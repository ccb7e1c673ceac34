import type { VNode } from 'preact';
import type { MemberOverview } from '../../protocol/overview.js';
import { formatCount } from '../model/format.js';
import { type Repair, repairOf } from '../model/repair.js';
import { Status, type Tone } from '../parts/notice.js';

const STATES: Record<Repair['state'], { tone: Tone; text: string; detail: string }> = {
  whole: { tone: 'good', text: 'Healthy', detail: 'Every value in reach has the copies that it is due.' },
  repairing: {
    tone: 'warn',
    text: 'Repairing',
    detail: 'The members changed, and copies are being checked and rebuilt.',
  },
  short: { tone: 'warn', text: 'Short', detail: 'Repair is waiting for another member with room.' },
  unknown: { tone: 'plain', text: 'Partly known', detail: 'Not every member has given its figures.' },
  alone: { tone: 'plain', text: 'One copy', detail: 'A second copy needs a second member in reach.' },
};

export function Copies({ members }: { members: MemberOverview[] }): VNode {
  const { state, shortValues, partitions, repairedPartitions } = repairOf(members);
  const { tone, text, detail } = STATES[state];
  return (
    <section class="card copies" aria-label="Copies">
      <div class="heading">
        <h2 class="label">Copies</h2>
        <Status tone={tone} text={text} />
      </div>
      <p class="figure">
        <strong>{formatCount(shortValues)}</strong> {shortValues === 1 ? 'value' : 'values'} short
      </p>
      <p class="soft">
        {detail} {shortValues > 0 && <a href="#keys/short">See which keys</a>}
      </p>
      {state === 'repairing' && (
        <label class={`repair ${tone}`}>
          <span>Partitions repaired</span>
          <span>
            {formatCount(repairedPartitions)} of {formatCount(partitions)}
          </span>
          <progress value={repairedPartitions} max={partitions} />
        </label>
      )}
    </section>
  );
}
