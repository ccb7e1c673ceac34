/** What the page says when it cannot show the pool. */
import type { VNode } from 'preact';
import { codeOf } from '../base/errors.js';
import { Header } from './header.js';
import { formatClock } from './model/format.js';
import { Blank } from './parts/blank.js';
import { Command } from './parts/command.js';
import { Notice } from './parts/notice.js';

export function Locked({ hasToken }: { hasToken: boolean }): VNode {
  const title = hasToken ? 'The node refused this token' : 'This page needs the node’s token';
  return (
    <>
      <Header />
      <main>
        <Blank icon="lock" title={title}>
          <p>
            {hasToken
              ? 'The link is cut short, or is for another node.'
              : 'The token keeps other users of this machine out of your pool.'}{' '}
            This opens the page with the right one:
          </p>
          <Command line="memcli dashboard" />
        </Blank>
      </main>
    </>
  );
}

interface OutageProps {
  error: Error;
  /** When the data that is still on the page was loaded, if there is any. */
  lastHeardAt: number | undefined;
  onRetry: () => void;
}

export function Outage({ error, lastHeardAt, onRetry }: OutageProps): VNode {
  const age = lastHeardAt === undefined ? '' : `What you see is from ${formatClock(lastHeardAt)}.`;
  if (codeOf(error) !== 'NOT_RUNNING') {
    const text = `${error.message} ${age} The page keeps asking; \`memcli logs\` may say more.`;
    return <Notice tone="warn" text={text} />;
  }
  return (
    <section class="card outage" role="alert">
      <div>
        <h2>The node has stopped</h2>
        <p class="soft">{age} Start it, and open the page anew, since its port may change.</p>
      </div>
      <Command line="memcli node start && memcli dashboard" />
      <button class="button" onClick={onRetry}>
        Try again
      </button>
    </section>
  );
}
