import { useState } from 'preact/hooks';
import { messageOf } from '../../base/errors.js';

type ActionState<T> =
  { kind: 'idle' | 'running' } | { kind: 'done'; result: T } | { kind: 'refused'; reason: string };

/** Tracks a request that the user triggers. Triggering it again while it runs does nothing. */
export function useAction<T>(): [ActionState<T>, (action: () => Promise<T>) => void] {
  const [progress, setProgress] = useState<ActionState<T>>({ kind: 'idle' });
  const run = (action: () => Promise<T>): void => {
    if (progress.kind === 'running') return;
    setProgress({ kind: 'running' });
    action().then(
      (result) => setProgress({ kind: 'done', result }),
      (error: unknown) => setProgress({ kind: 'refused', reason: messageOf(error) }),
    );
  };
  return [progress, run];
}
