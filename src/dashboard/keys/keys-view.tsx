import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { plural } from '../../base/text.js';
import type { Api } from '../browser/api.js';
import { PAGE_POLL_MS, useLive } from '../hooks/use-live.js';
import { findKeys, KEYS_PER_SCREEN, type KeySearchResult, type Query } from '../model/key-search.js';
import { Blank } from '../parts/blank.js';
import { Command } from '../parts/command.js';
import { Icon } from '../parts/icon.js';
import { Notice } from '../parts/notice.js';
import { KeyBrowser } from './key-browser.js';

const MAX_KEYS_SHOWN = 1000;

/** A search may scan the whole pool, so the pause keeps refreshing to at most a twentieth of the time. */
const pauseMs = (tookMs: number): number => Math.max(2 * PAGE_POLL_MS, 19 * tookMs);

export function KeysView({ api, onlyShort }: { api: Api; onlyShort: boolean }): VNode {
  const [{ text, wanted }, setSearch] = useState({ text: '', wanted: KEYS_PER_SCREEN });
  const query = { text, wanted, onlyShort };
  const load = async (signal: AbortSignal): Promise<KeySearchResult & Query> => ({
    ...query,
    ...(await findKeys(api, query, signal)),
  });
  const { value: found, error, isCurrent } = useLive({ load, pauseMs }, [api, text, wanted, onlyShort]);
  const showMore = (shown: Query): void => setSearch({ text, wanted: shown.wanted + KEYS_PER_SCREEN });
  const hasMore =
    found?.isComplete === false && found.keys.length === found.wanted && found.wanted < MAX_KEYS_SHOWN;

  return (
    <>
      <h1 class="unseen">Keys</h1>
      <div class="toolbar" role="search">
        <label class="search">
          <Icon name="search" />
          <input
            type="search"
            aria-label="Search keys"
            placeholder="Part of a key, or a glob like user:*"
            autocomplete="off"
            spellcheck={false}
            value={text}
            onInput={(event) => setSearch({ text: event.currentTarget.value, wanted: KEYS_PER_SCREEN })}
          />
        </label>
        <label class="check">
          <input
            type="checkbox"
            checked={onlyShort}
            onChange={() => (location.hash = onlyShort ? 'keys' : 'keys/short')}
          />
          Short of copies
        </label>
        <p class="soft" role="status">
          {found && isCurrent ? tally(found) : !error && 'Searching…'}
        </p>
      </div>
      {error && <Notice tone="bad" text={error.message} />}
      {found?.keys.length === 0 && <NoKeys {...found} />}
      {found && found.keys.length > 0 && (
        <KeyBrowser api={api} keys={found.keys}>
          {hasMore && (
            <button class="button" onClick={() => showMore(found)}>
              Show more
            </button>
          )}
        </KeyBrowser>
      )}
    </>
  );
}

function tally({ keys, isComplete }: KeySearchResult): string {
  return `${plural(keys.length, 'key')}${isComplete ? '' : ' so far. Search to narrow them.'}`;
}

function NoKeys({ text, onlyShort, isComplete }: KeySearchResult & Query): VNode {
  if (onlyShort) {
    const title = isComplete ? 'No matching key is short of copies' : 'None among the first keys';
    return (
      <Blank icon="check" title={title}>
        <p>Blocks and streams that have no key are not listed here.</p>
      </Blank>
    );
  }
  if (text !== '') {
    return (
      <Blank icon="search" title="No key matches">
        <p>
          Letter case counts. With a <code>*</code> or <code>?</code>, the search must match the whole key.
        </p>
      </Blank>
    );
  }
  return (
    <Blank icon="key" title="No keys yet">
      <p>Store one from a terminal on any member, and it shows up here.</p>
      <Command line="memcli set greeting hello" />
    </Blank>
  );
}
