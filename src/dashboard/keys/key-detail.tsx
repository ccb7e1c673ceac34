import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatSize, KiB } from '../../base/units.js';
import type { ListedKey } from '../../protocol/overview.js';
import type { Api } from '../browser/api.js';
import { useLive } from '../hooks/use-live.js';
import { formatSpan, NONE } from '../model/format.js';
import { type Preview, previewOf } from '../model/preview.js';
import { Fact } from '../parts/fact.js';
import { Icon } from '../parts/icon.js';
import { Notice } from '../parts/notice.js';
import { Name } from '../parts/text.js';

const PREVIEW_BYTES = 4 * KiB;

interface KeyDetailProps {
  api: Api;
  entry: ListedKey;
  onClose: () => void;
}

export function KeyDetail({ api, entry, onClose }: KeyDetailProps): VNode {
  const { id, key, size, mode, ttlMs, holders, absent, copies, wantedCopies, underReplicated } = entry;
  return (
    <aside class="card detail" aria-label="Chosen key">
      <div class="heading">
        <h2>
          <Name text={key} />
        </h2>
        <button class="button quiet square" aria-label="Close" onClick={onClose}>
          <Icon name="close" />
        </button>
      </div>
      <dl class="properties">
        <Fact name="Size">{formatSize(size)}</Fact>
        <Fact name="Mode">{mode}</Fact>
        <Fact name="Expires">{ttlMs === null ? 'never' : `in ${formatSpan(ttlMs)}`}</Fact>
        <Fact name="Copies">{underReplicated ? `only ${copies} of ${wantedCopies}` : copies}</Fact>
        <Fact name="Holders">
          <Name text={holders.toSorted().join(', ') || NONE} />
        </Fact>
        {absent.length > 0 && (
          <Fact name="Out of reach">
            <Name text={absent.join(', ')} />
          </Fact>
        )}
        <Fact name="ID">{id}</Fact>
      </dl>
      <Value api={api} id={id} size={size} />
    </aside>
  );
}

/** The value is read on demand, not polled, because a read shows in the charts and keeps a cache entry alive. */
function Value({ api, id, size }: { api: Api; id: string; size: number }): VNode {
  const [reads, setReads] = useState(1);
  const load = async (signal: AbortSignal): Promise<Preview> =>
    previewOf(await api.head(id, Math.min(size, PREVIEW_BYTES), signal), size);
  const { value: preview, error } = useLive({ load, pauseMs: () => null }, [id, size, reads]);
  return (
    <>
      <div class="heading">
        <h3 class="label">{preview && !error ? captionOf(preview, size) : 'Value'}</h3>
        <button class="button quiet" onClick={() => setReads(reads + 1)}>
          Read again
        </button>
      </div>
      {error ? (
        <Notice tone="bad" text={error.message} />
      ) : (
        <pre class={`well ${preview?.kind ?? ''}`} tabIndex={0} role="region" aria-label="Value">
          {preview?.text}
        </pre>
      )}
    </>
  );
}

function captionOf({ kind, shownBytes }: Preview, size: number): string {
  if (size === 0) return 'The value is empty';
  return `${shownBytes < size ? `First ${formatSize(shownBytes)}` : 'Value'}, as ${kind}`;
}
