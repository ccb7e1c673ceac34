import type { VNode } from 'preact';
import { printable } from '../../base/text.js';

/** Shows an untrusted name or key so that it can neither hide characters nor reorder the text around it. */
export function Name({ text }: { text: string }): VNode {
  return <bdi>{printable(text)}</bdi>;
}

/** One of the node's messages, which put commands between backticks. */
export function Message({ text }: { text: string }): VNode {
  const parts = text.split(/`([^`\n]+)`/);
  return <>{parts.map((part, at) => (at % 2 === 1 ? <code key={at}>{part}</code> : part))}</>;
}
