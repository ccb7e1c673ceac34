import type { VNode } from 'preact';
import { readable } from '../model/preview.js';
import { Icon } from './icon.js';
import { Message } from './text.js';

export type Tone = 'good' | 'warn' | 'bad' | 'plain';

export function Notice({ tone, text }: { tone: Exclude<Tone, 'plain'>; text: string }): VNode {
  return (
    <div class={`notice ${tone}`} role={tone === 'good' ? 'status' : 'alert'}>
      <Icon name={tone === 'good' ? 'check' : 'alert'} />
      <p>
        <Message text={readable(text)} />
      </p>
    </div>
  );
}

/** A state in a word or two. Its colour only repeats what the words say. */
export function Status({ tone, text }: { tone: Tone; text: string }): VNode {
  return <span class={`status ${tone}`}>{text}</span>;
}
