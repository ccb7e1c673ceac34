/** What a daemon tells the command that started it in the background, over their IPC channel. */
export type StartupMessage =
  { readonly state: 'ready' } | { readonly state: 'already-running' | 'failed'; readonly message: string };

/** Tells whoever started this process: that command, or a person at a terminal. */
export async function reportStartup(message: StartupMessage): Promise<void> {
  if (process.send) await new Promise((resolve) => process.send?.(message, resolve));
  else if (message.state !== 'ready') process.stderr.write(`error: ${message.message}\n`);
}
