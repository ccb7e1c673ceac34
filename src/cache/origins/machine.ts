/** Which URLs mean something else on another machine, and which nodes share a machine. */
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { digestOf } from '../model/entry.js';

/** `URL` has brought every spelling of an address to one form. The unspecified addresses reach loopback too. */
const LOOPBACK = /^((.+\.)?localhost\.?|127(\.\d+){3}|0\.0\.0\.0|\[::1?\]|\[::ffff:7f[\da-f]{2}:[\da-f]+\])$/;

export function isLoopback(origin: string): boolean {
  return LOOPBACK.test(new URL(origin).hostname);
}

let machine: string | undefined;

/** The same for two processes only if they share a loopback: one boot of one kernel, and one network namespace. */
export function thisMachine(): string {
  return (machine ??= digestOf(describeMachine()));
}

function describeMachine(): string {
  try {
    return process.platform === 'darwin'
      ? execFileSync('/usr/sbin/sysctl', ['-n', 'kern.bootsessionuuid'], { encoding: 'latin1' })
      : readFileSync('/proc/sys/kernel/random/boot_id', 'latin1') + readlinkSync('/proc/self/ns/net');
  } catch {
    return randomUUID(); // A node that cannot tell shares with nobody.
  }
}
