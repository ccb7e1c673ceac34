/** The values of `metadata.source` on what is captured from Claude Code. */
export const FROM_HOOK = 'claude-code-hook';
export const FROM_TRANSCRIPT = 'claude-code-transcript';

/** The other source that may have the same message under another ID, since hooks do not know transcript IDs. */
export function otherSource(source: string | undefined): string | undefined {
  return source === FROM_HOOK ? FROM_TRANSCRIPT : source === FROM_TRANSCRIPT ? FROM_HOOK : undefined;
}
