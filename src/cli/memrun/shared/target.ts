/** Which node a command talks to: that of `--socket`, or else of `--profile`, or else the usual one. */
import { findStateFolder, type StateFolder } from '../../../platform/state-folder.js';
import { DEFAULT_TIMEOUT_MS } from '../../../sdk/endpoint.js';
import { MemRun } from '../../../sdk/memrun.js';
import { type Arguments, type Flag, UsageError } from '../../kit/command.js';
import { type Profile, PROFILES_PATH, readProfile } from './profiles.js';

export const FOLLOW_POLL_MS = 250;

export const PROFILE_FLAG: Flag = { describe: `The table of ${PROFILES_PATH} that names the node` };

function targetOf(args: Arguments): Profile {
  const [socket, profile] = [args.text('socket'), args.text('profile')];
  return socket || profile === undefined ? { socket } : readProfile(profile);
}

/** For a handler that runs in this process, whose `ctx.pool` needs a socket. */
export function homeOf(args: Arguments): StateFolder {
  const target = targetOf(args);
  if ('socket' in target) return findStateFolder(target.socket);
  throw new UsageError(
    "This command runs the handler on this machine, where it cannot use a profile's api_url. Leave --profile out.",
  );
}

/** A client with a timeout, for requests that a healthy node answers at once. */
export function clientOf(args: Arguments): MemRun {
  return new MemRun({ ...targetOf(args), timeoutMs: DEFAULT_TIMEOUT_MS });
}

/** For a command that takes as long as the service's own code does. */
export function patientClientOf(args: Arguments): MemRun {
  return new MemRun(targetOf(args));
}
