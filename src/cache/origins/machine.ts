/** Tells which URLs are specific to one machine, and which nodes share a machine. */
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { digestOf } from '../model/entry.js';

/** Matches host names that `URL` has normalised. The unspecified addresses, 0.0.0.0 and ::, reach loopback too. */
const LOOPBACK = /^((.+\.)?localhost\.?|127(\.\d+){3}|0\.0\.0\.0|\[::1?\]|\[::ffff:7f[\da-f]{2}:[\da-f]+\])$/;

export function isLoopback(origin: string): boolean {
  return LOOPBACK.test(new URL(origin).hostname);
}

let machine: string | undefined;

/** An ID that two processes share only if they share a loopback: the same kernel boot and network namespace. */
export function thisMachine(): string {
  return (machine ??= digestOf(describeMachine()));
}

function describeMachine(): string {
  try {
    return process.platform === 'darwin'
      ? execFileSync('/usr/sbin/sysctl', ['-n', 'kern.bootsessionuuid'], { encoding: 'latin1' })
      : readFileSync('/proc/sys/kernel/random/boot_id', 'latin1') + readlinkSync('/proc/self/ns/net');
  } catch {
    return randomUUID(); // With a random ID, this node shares its local files with no peer.
  }
}
