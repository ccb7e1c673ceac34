import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { Icon } from './icon.js';

const CONFIRMATION_MS = 2000;

export function Command({ line }: { line: string }): VNode {
  const text = useRef<HTMLElement>(null);
  const [outcome, setOutcome] = useState<'Copied' | 'Selected'>();

  useEffect(() => {
    const timer = setTimeout(() => setOutcome(undefined), CONFIRMATION_MS);
    return () => clearTimeout(timer);
  }, [outcome]);

  const copy = async (): Promise<void> => {
    try {
      await navigator.clipboard.writeText(line);
      setOutcome('Copied');
    } catch {
      // The browser denied clipboard access, so select the text for the user to copy.
      if (text.current) getSelection()?.selectAllChildren(text.current);
      setOutcome('Selected');
    }
  };

  return (
    <div class="command">
      <code ref={text}>{line}</code>
      <button class="button quiet" aria-live="polite" onClick={() => void copy()}>
        <Icon name={outcome ? 'check' : 'copy'} />
        {outcome ?? 'Copy'}
      </button>
    </div>
  );
}
