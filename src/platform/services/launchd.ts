import { homedir, userInfo } from 'node:os';
import { join } from 'node:path';
import { ignore } from '../../base/async.js';
import { badRequest, messageOf, unavailable } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { control, NOTICE, SERVICE_STOP_MS, type ServiceDefinition, type ServiceManager } from './manager.js';

const launchctl = (...args: string[]): Promise<string> => control('launchctl', args);

function xml(text: string): string {
  if (/(?![\t\n\r])\p{Cc}/u.test(text))
    throw badRequest(`${quote(text)} has a control character, which launchd's files cannot hold.`);
  return text.replace(/[&<>\r]/g, (char) => `&#${char.charCodeAt(0)};`);
}

/** A launch agent in the user's login session. Loading an agent starts it, so it is loaded only when it should run. */
export class Launchd implements ServiceManager {
  readonly name = 'launchd';
  readonly schedule = 'It runs while you are logged in.';
  readonly troubleshooting = '`memnode` with the same flags says why.';
  readonly file: string;
  private readonly domain = `gui/${userInfo().uid}`;
  private readonly target: string;

  constructor(private readonly label: string) {
    this.file = join(homedir(), 'Library', 'LaunchAgents', `${label}.plist`);
    this.target = `${this.domain}/${label}`;
  }

  render({ command, env }: ServiceDefinition): string {
    const string = (text: string): string => `<string>${xml(text)}</string>`;
    const words = command.map(string);
    const variables = Object.entries(env).map(([name, value]) => `<key>${xml(name)}</key>${string(value)}`);
    return `<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<!-- ${NOTICE} -->
<plist version="1.0">
<dict>
  <key>Label</key><string>${this.label}</string>
  <key>ProgramArguments</key>
  <array>
    ${words.join('\n    ')}
  </array>
  <key>EnvironmentVariables</key>
  <dict>
    ${variables.join('\n    ')}
  </dict>
  <key>RunAtLoad</key><true/>
  <!-- A node that was told to stop stays stopped. -->
  <key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
  <!-- Time to hand its data over. -->
  <key>ExitTimeOut</key><integer>${SERVICE_STOP_MS / 1000}</integer>
  <!-- Programs wait for its answers, so its CPU and I/O are not throttled. -->
  <key>ProcessType</key><string>Interactive</string>
</dict>
</plist>
`;
  }

  async check(): Promise<void> {
    await launchctl('print-disabled', this.domain).catch((error: unknown) => {
      throw unavailable(
        `Your user's launchd is out of reach. ${messageOf(error)}\nLog in to this Mac's desktop as that user, and do not use sudo.`,
      );
    });
  }

  async enable(): Promise<void> {
    await launchctl('enable', this.target);
  }

  forget(): Promise<void> {
    return Promise.resolve(); // An agent that is not loaded is its file and no more.
  }

  async start(): Promise<void> {
    await this.stop(); // launchd reads the file only when it loads it.
    await launchctl('bootstrap', this.domain, this.file);
    await launchctl('kickstart', this.target); // From here on it has a process.
  }

  async stop(): Promise<void> {
    await launchctl('bootout', this.target).catch(ignore);
  }

  async pid(): Promise<number | undefined> {
    const description = await launchctl('print', this.target).catch(() => '');
    return Number(/^\s*pid = (\d+)$/m.exec(description)?.[1]) || undefined;
  }
}
