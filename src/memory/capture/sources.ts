/** The values of `metadata.source` on what is captured from Claude Code. */
export const FROM_HOOK = 'claude-code-hook';
export const FROM_TRANSCRIPT = 'claude-code-transcript';

/** A hook is not told the ID that a message has in the transcript, so each source may repeat the other under a new one. */
export function otherSource(source: string | undefined): string | undefined {
  return source === FROM_HOOK ? FROM_TRANSCRIPT : source === FROM_TRANSCRIPT ? FROM_HOOK : undefined;
}
