import type { VNode } from 'preact';
import { plural, printable } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import type { MemberOverview } from '../../protocol/overview.js';
import { formatLatency } from '../model/format.js';
import { memoryOf } from '../model/memory.js';
import { Status } from '../parts/notice.js';
import { Message, Name } from '../parts/text.js';
import { MemoryBar } from './memory-bar.js';

export function Members({ members }: { members: MemberOverview[] }): VNode {
  return (
    <section class="card flush" aria-label="Members">
      <h2 class="label">Members</h2>
      <ul>
        {members.map((member) => (
          <Member key={member.id} member={member} />
        ))}
      </ul>
    </section>
  );
}

function Member({ member }: { member: MemberOverview }): VNode {
  const { name, isSelf, guest, state, address, via, rttMs, usedBytes, limitBytes, figures } = member;
  const isInReach = state === 'connected';
  const trouble = troubleOf(member);
  return (
    <li class={`member ${state}`}>
      <div class="who">
        <h3>
          <Name text={name} /> {isSelf && <span class="tag">this machine</span>}
          {guest && <span class="tag">guest</span>}
        </h3>
        <p class="origin">
          {via === null ? (
            address
          ) : (
            <>
              via <Name text={via} />
            </>
          )}
        </p>
      </div>
      <div class="holds">
        <MemoryBar memory={memoryOf([member])} />
        <p>
          {isInReach && (
            <span>
              <strong>{formatSize(usedBytes)}</strong> of {formatSize(limitBytes)}
            </span>
          )}
          {figures && <span>{plural(figures.keys + figures.blocks, 'value')}</span>}
        </p>
        {trouble && (
          <p class="trouble">
            <Message text={printable(trouble)} />
          </p>
        )}
      </div>
      <div class="link">
        {isInReach ? <Status tone="good" text="Connected" /> : <Status tone="bad" text="Unreachable" />}
        {rttMs !== null && <p title="Round trip from this machine">{formatLatency(rttMs)}</p>}
      </div>
    </li>
  );
}

function troubleOf({ state, problem, figures }: MemberOverview): string | null {
  if (state === 'unreachable') return problem ?? '`memcli doctor` says why it is out of reach.';
  return figures?.underPressure ? 'Its machine is short of memory, so it offers less for now.' : problem;
}
