import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { LogLine } from '../../protocol/services.js';
import type { Api } from '../browser/api.js';
import { useLive } from '../hooks/use-live.js';
import { formatClock } from '../model/format.js';
import { readable } from '../model/preview.js';
import { Notice } from '../parts/notice.js';
import { Name } from '../parts/text.js';

const MAX_LOG_LINES_SHOWN = 500;

/** How far from its end the log may be scrolled and still follow new lines. */
const FOLLOW_WITHIN_PX = 24;

interface Tail {
  /** Lines are numbered on arrival, so that each keeps its DOM element when older lines are dropped. */
  lines: (LogLine & { number: number })[];
  cursor: string;
  unreachable: string[];
}

export function Logs({ api, service }: { api: Api; service: string }): VNode {
  const load = async (signal: AbortSignal, tail?: Tail): Promise<Tail> => {
    const request = { service, lines: MAX_LOG_LINES_SHOWN, cursor: tail?.cursor };
    const { items, cursor, unreachable } = await api.call('ServiceLogs', request, signal);
    const old = tail?.lines ?? [];
    const fresh = items.map((line, at) => ({ ...line, number: (old.at(-1)?.number ?? 0) + 1 + at }));
    return { lines: [...old, ...fresh].slice(-MAX_LOG_LINES_SHOWN), cursor, unreachable };
  };
  const { value: tail, error } = useLive({ load }, [api, service]);
  const absent = tail?.unreachable.join(', ');

  return (
    <section class="card logs" aria-label="Logs">
      <Lines latest={tail?.lines ?? []} />
      {error && <Notice tone="bad" text={error.message} />}
      {absent && <Notice tone="warn" text={`Lines are missing from what is out of reach: ${absent}.`} />}
    </section>
  );
}

/** Follows the end of the log, but holds still for a reader who has scrolled back or selected some of it. */
function Lines({ latest }: { latest: Tail['lines'] }): VNode {
  const box = useRef<HTMLDivElement>(null);
  const followedTo = useRef(0);
  const [lines, setLines] = useState(latest);
  const [isHeld, setHeld] = useState(false);

  useLayoutEffect(() => {
    const isReading =
      box.current !== null && (isScrolledBack(box.current, followedTo.current) || hasSelection(box.current));
    setHeld(isReading);
    if (!isReading) setLines(latest);
  }, [latest]);
  useLayoutEffect(() => {
    box.current?.scrollTo({ top: box.current.scrollHeight });
    followedTo.current = box.current?.scrollTop ?? 0;
  }, [lines]);

  const follow = (): void => {
    getSelection()?.removeAllRanges();
    setHeld(false);
    setLines([...latest]);
    box.current?.focus();
  };

  return (
    <>
      <div class="heading">
        <h2 class="label">Logs</h2>
        {isHeld && (
          <button class="button quiet" onClick={follow}>
            Paused. Follow again
          </button>
        )}
      </div>
      <div ref={box} class="well" role="log" aria-live="off" aria-label="Log lines" tabIndex={0}>
        {lines.length === 0 && <span class="faint">What the workers print shows up here.</span>}
        {lines.map(({ number, time, node, workerId, stream, text }) => (
          <p key={number} class={stream}>
            <span class="faint" title={workerId ?? undefined}>
              {formatClock(time)} <Name text={node} />{' '}
            </span>
            <span>{readable(text)}</span>
          </p>
        ))}
      </div>
    </>
  );
}

/** Narrowing the window also hides the end of the log, by wrapping lines, but that does not count as scrolling back. */
function isScrolledBack({ scrollHeight, scrollTop, clientHeight }: Element, followedTo: number): boolean {
  return scrollTop < followedTo && scrollHeight - scrollTop - clientHeight > FOLLOW_WITHIN_PX;
}

function hasSelection(element: Element): boolean {
  const selection = getSelection();
  return selection?.isCollapsed === false && element.contains(selection.anchorNode);
}
