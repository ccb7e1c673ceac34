/** Which node a command talks to: that of `--socket`, or else of `--profile`, or else the usual one. */
import { findHome, type Home } from '../../protocol/home.js';
import { DEFAULT_TIMEOUT_MS } from '../../protocol/limits.js';
import { MemRun } from '../../sdk/memrun.js';
import type { Arguments, Flag } from '../command.js';
import { PROFILES_PATH, socketOfProfile } from './profiles.js';

export const PROFILE_FLAG: Flag = { describe: `The table of ${PROFILES_PATH} that names the node` };

export function homeOf(args: Arguments): Home {
  const [socket, profile] = [args.text('socket'), args.text('profile')];
  return findHome(socket || profile === undefined ? socket : socketOfProfile(profile));
}

/** For a question, which a node answers at once unless something is wrong with it. */
export function clientOf(args: Arguments): MemRun {
  return new MemRun({ socket: homeOf(args).socket, timeoutMs: DEFAULT_TIMEOUT_MS });
}

/** For a command that takes as long as the service's own code does. */
export function patientClientOf(args: Arguments): MemRun {
  return new MemRun(homeOf(args).socket);
}
