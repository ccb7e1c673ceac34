/** The environment variables that load the paging library into a program and its children, and configure it. */
import { copyFileSync, renameSync } from 'node:fs';
import { basename, join } from 'node:path';
import { messageOf, unavailable } from '../../../base/errors.js';
import { makePrivate } from '../../../platform/unpack.js';
import { nativeFile } from './native.js';

/** The version of the format of MEMCLOUD_PAGING, which native/pager/config.c reads. */
const FORMAT_VERSION = 1;

export interface Paging {
  readonly thresholdBytes: number;
  readonly residentBytes: number;
  /** A larger allocation could never be filled, and is left to the system to refuse. */
  readonly capacityBytes: number;
  readonly replicas: number;
  readonly isVerbose: boolean;
  readonly socket: string;
}

export function pagingVariables(paging: Paging): Record<string, string> {
  const { thresholdBytes, residentBytes, capacityBytes, replicas, isVerbose, socket } = paging;
  // One `memcli run` may be inside another, of any version.
  const others = (process.env.LD_PRELOAD ?? '')
    .split(/[ :]/)
    .filter((path) => !/^$|[\da-f]{64}-pager\.so$/.test(path));
  return {
    LD_PRELOAD: [preloadable(nativeFile('pager.so')), ...others].join(':'),
    MEMCLOUD_PAGING:
      `${FORMAT_VERSION} threshold=${thresholdBytes} resident=${residentBytes} capacity=${capacityBytes} ` +
      `replicas=${replicas} verbose=${Number(isVerbose)} pid=${process.pid} socket=${socket}`,
  };
}

/** LD_PRELOAD has no way to quote a space, a colon or a dollar sign. */
function preloadable(path: string): string {
  if (!/[ :$]/.test(path)) return path;
  const folder = `/tmp/memcloud-${process.geteuid?.() ?? ''}`;
  const copy = join(folder, basename(path));
  try {
    makePrivate(folder);
    copyFileSync(path, `${copy}.${process.pid}`);
    renameSync(`${copy}.${process.pid}`, copy);
    return copy;
  } catch (error) {
    throw unavailable(
      `The library cannot be preloaded from ${path}, and ${folder} cannot stand in: ${messageOf(error)}.\n` +
        'Set MEMCLOUD_HOME to a path with no space, colon or dollar sign.',
    );
  }
}
