import { rmdirSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { ignore } from '../../base/async.js';
import { messageOf, unavailable } from '../../base/errors.js';
import { SECOND } from '../../base/units.js';
import { EXIT } from '../processes.js';
import { control, NOTICE, SERVICE_STOP_MS, type ServiceDefinition, type ServiceManager } from './manager.js';

/**
 * How many times systemd starts a failing node, and how far apart. At boot, the node's IP address may not exist yet.
 * packaging/deb/memcloud@.service repeats both values.
 */
const SERVICE_STARTS = 24;
const SERVICE_RESTART_MS = 5 * SECOND;

const systemctl = (...args: string[]): Promise<string> => control('systemctl', ['--user', ...args]);

/** One item of a setting, by "Quoting" in systemd.syntax(7). A single `%` would start a specifier. */
function item(text: string): string {
  const escaped = text
    .replace(/["\\]/g, '\\$&')
    .replace(/\p{Cc}/gu, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
  return `"${escaped.replaceAll('%', '%%')}"`;
}

/**
 * In a command line `$` starts a variable too. The program's own path is an exception to the quoting: it may hold
 * no quote or backslash, and `$$` stays two signs there. A shell passes such a path on as an argument.
 */
function commandLine(command: ServiceDefinition['command']): string {
  const words = /["'\\$\p{Cc}]/u.test(command[0]) ? ['/bin/sh', '-c', 'exec "$0" "$@"', ...command] : command;
  return words.map((word) => item(word.replaceAll('$', () => '$$'))).join(' ');
}

/** A systemd user unit. packaging/deb/memcloud@.service is the equivalent system unit. */
export class Systemd implements ServiceManager {
  readonly name = 'systemd';
  readonly schedule =
    'It runs while you are logged in. To have it run from boot and after you log out, turn on lingering: `loginctl enable-linger`.';
  readonly file: string;
  readonly troubleshooting: string;
  private readonly unit: string;

  constructor(label: string) {
    this.unit = `${label}.service`;
    this.file = join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'systemd', 'user', this.unit);
    this.troubleshooting = `\`journalctl --user-unit ${label}\` says why.`;
  }

  render({ command, env }: ServiceDefinition): string {
    const variables = Object.entries(env).map(([name, value]) => `Environment=${item(`${name}=${value}`)}`);
    return `# ${NOTICE}
[Unit]
Description=MemCloud node
StartLimitBurst=${SERVICE_STARTS}
StartLimitIntervalSec=${(2 * SERVICE_STARTS * SERVICE_RESTART_MS) / 1000}

[Service]
ExecStart=${commandLine(command)}
${variables.join('\n')}
WorkingDirectory=/
# A node that was told to stop stays stopped, and so does one with a bad setting.
Restart=on-failure
RestartPreventExitStatus=${EXIT.usage}
RestartSec=${SERVICE_RESTART_MS / 1000}
# Only the node gets SIGTERM. It hands its data over, and then ends its workers.
KillMode=mixed
TimeoutStopSec=${SERVICE_STOP_MS / 1000}
# A worker that the kernel kills for its memory must not take the pool's data with it.
OOMPolicy=continue

[Install]
WantedBy=default.target
`;
  }

  async check(): Promise<void> {
    await systemctl('show-environment').catch((error: unknown) => {
      throw unavailable(
        `Your user's systemd is out of reach. ${messageOf(error)}\n` +
          'Log in as that user directly, not through su or sudo. Without systemd, have your init system run `memnode`.',
      );
    });
  }

  async enable(): Promise<void> {
    await systemctl('enable', this.unit);
    await systemctl('daemon-reload');
  }

  async forget(): Promise<void> {
    const units = dirname(this.file);
    const wanted = join(units, 'default.target.wants');
    rmSync(join(wanted, this.unit), { force: true }); // `systemctl disable` needs the file, and the manager.
    try {
      for (const folder of [wanted, units, dirname(units)]) rmdirSync(folder);
    } catch {
      // It holds other units.
    }
    await systemctl('reset-failed', this.unit).catch(ignore);
    await systemctl('daemon-reload').catch(ignore);
  }

  async start(): Promise<void> {
    await systemctl('reset-failed', this.unit).catch(ignore); // Earlier starts no longer count to the limit.
    await systemctl('start', this.unit);
  }

  async stop(): Promise<void> {
    await systemctl('stop', this.unit).catch(ignore);
  }

  async pid(): Promise<number | undefined> {
    const pid = await systemctl('show', '--property=MainPID', '--value', this.unit).catch(ignore);
    return Number(pid) || undefined;
  }
}
