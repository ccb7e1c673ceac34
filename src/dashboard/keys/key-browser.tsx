import type { ComponentChildren, VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { formatSize } from '../../base/units.js';
import type { ListedKey } from '../../protocol/overview.js';
import type { Api } from '../browser/api.js';
import { formatSpan, NONE } from '../model/format.js';
import { isShort } from '../model/key-search.js';
import { Name } from '../parts/text.js';
import { KeyDetail } from './key-detail.js';

const STEPS: Record<string, number> = { ArrowUp: -1, ArrowDown: 1, Home: -Infinity, End: Infinity };

interface KeyBrowserProps {
  api: Api;
  keys: ListedKey[];
  /** The content to show after the last row. */
  children: ComponentChildren;
}

/** A table of keys beside the chosen one's value. The table is one stop for Tab, and the arrows move within it. */
export function KeyBrowser({ api, keys, children }: KeyBrowserProps): VNode {
  const rows = useRef<HTMLTableSectionElement>(null);
  const [cursor, setCursor] = useState({ id: '', isOpen: false });
  const at = keys.findIndex(({ id }) => id === cursor.id);
  const chosen = cursor.isOpen ? keys[at] : undefined;

  const moveTo = (index: number, isOpen: boolean): void => {
    const row = Math.max(0, Math.min(index, keys.length - 1));
    setCursor({ id: keys[row]?.id ?? '', isOpen });
    rows.current?.querySelectorAll('button')[row]?.focus();
  };
  const onArrow = (event: KeyboardEvent): void => {
    const step = STEPS[event.key];
    if (step === undefined) return;
    event.preventDefault();
    moveTo(Math.max(0, at) + step, cursor.isOpen);
  };
  const close = (): void => moveTo(at, false);

  return (
    <div class="browser" onKeyDown={({ key }) => key === 'Escape' && close()}>
      <div class="card flush">
        <table class="keys" aria-label="Keys">
          <thead>
            <tr>
              <th>Key</th>
              <th class="number">Size</th>
              <th class="number">TTL</th>
              <th class="wide-only">Holders</th>
            </tr>
          </thead>
          <tbody ref={rows} onKeyDown={onArrow}>
            {keys.map((entry, index) => (
              <tr key={entry.id} onClick={() => moveTo(index, true)}>
                <th scope="row">
                  <button tabIndex={index === Math.max(0, at) ? 0 : -1} aria-expanded={entry === chosen}>
                    <Name text={entry.key === '' ? '""' : entry.key} />
                  </button>
                </th>
                <td class="number">{formatSize(entry.size)}</td>
                <td class="number">{entry.ttlMs === null ? NONE : formatSpan(entry.ttlMs)}</td>
                <td class="wide-only">
                  {isShort(entry) && <span class="tag warn">short</span>}{' '}
                  <Name text={entry.holders.toSorted().join(', ')} />
                </td>
              </tr>
            ))}
          </tbody>
        </table>
        {children}
      </div>
      {chosen ? (
        <KeyDetail key={chosen.id} api={api} entry={chosen} onClose={close} />
      ) : (
        <p class="placeholder">Choose a key to see its value.</p>
      )}
    </div>
  );
}
