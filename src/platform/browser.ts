import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { SECOND } from '../base/units.js';

/** How long `memcli dashboard` waits to hear that the browser could not be opened. */
const BROWSER_WAIT_MS = 1 * SECOND;

/** Resolves with false if there is no browser to open. It does not wait for one that stays in the foreground. */
export async function openInBrowser(url: string): Promise<boolean> {
  const { BROWSER, DISPLAY, WAYLAND_DISPLAY } = process.env;
  const opener =
    BROWSER || (process.platform === 'darwin' ? 'open' : (DISPLAY || WAYLAND_DISPLAY) && 'xdg-open');
  if (!opener) return false;
  const child = spawn(opener, [url], { detached: true, stdio: 'ignore' });
  const ended = once(child, 'exit').then(
    ([code]) => code === 0,
    () => false,
  );
  return Promise.race([ended, sleep(BROWSER_WAIT_MS, true, { ref: false })]).finally(() => child.unref());
}
