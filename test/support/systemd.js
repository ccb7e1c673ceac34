// A real `systemd --user` for one test. It sees a /run and a cgroup tree of its own, so it works where the machine
// was not booted with systemd, and touches nothing where it was.
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch, run, until } from './nodes.js';
import { needs } from './requirements.js';

export const needsSystemd = () => needs({ root: true, programs: ['systemctl', 'unshare'] });

const ENTER = 'echo $$ > "$0/cgroup.procs" && exec unshare --mount --cgroup sh -ec "$1"';
const BOOT = `mount -t tmpfs none /run
  mkdir -p /run/systemd/system
  mount -t cgroup2 none /sys/fs/cgroup
  exec /lib/systemd/systemd --user`;

function ownCgroup() {
  const [, mount] = /^\S+ (\S+) cgroup2 /m.exec(readFileSync('/proc/self/mounts', 'utf8'));
  return join(mount, /^0::(.*)$/m.exec(readFileSync('/proc/self/cgroup', 'utf8'))[1]);
}

function removeCgroup(folder) {
  const children = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  for (const { name } of children) removeCgroup(join(folder, name));
  rmdirSync(folder);
}

export class UserManager {
  /** @param home The user's home, whose units it reads. */
  constructor(lab, home) {
    this.ownUnits = lab.path('units');
    this.env = {
      HOME: home,
      XDG_CONFIG_HOME: join(home, '.config'),
      XDG_RUNTIME_DIR: lab.path('runtime'),
      DBUS_SESSION_BUS_ADDRESS: undefined,
    };
    mkdirSync(this.env.XDG_RUNTIME_DIR, { mode: 0o700 });
    mkdirSync(this.ownUnits);
    const write = (name, text = '') =>
      writeFileSync(join(this.ownUnits, name), `[Unit]\nDescription=${name}\n${text}`);
    for (const name of ['default.target', 'basic.target']) write(name);
    write('shutdown.target', 'DefaultDependencies=no');
    write('exit.target', 'DefaultDependencies=no\nRequires=exit.service\nAfter=exit.service');
    write(
      'exit.service',
      'DefaultDependencies=no\nRequires=shutdown.target\nAfter=shutdown.target\nSuccessAction=exit-force\n[Service]\nSlice=-.slice',
    );
  }

  async logIn() {
    this.cgroup = join(ownCgroup(), `memcloud-test-${randomUUID()}`);
    mkdirSync(this.cgroup);
    // None of the machine's own user units.
    const units = join(this.env.XDG_CONFIG_HOME, 'systemd/user');
    const env = { ...this.env, SYSTEMD_UNIT_PATH: `${units}:${this.ownUnits}` };
    this.process = launch(['sh', '-c', ENTER, this.cgroup, BOOT], { env });
    await until('systemd answers', async () => {
      if (this.process.exitCode !== null) throw new Error(`systemd ended: ${this.process.soFar().stderr}`);
      return (await this.systemctl('is-active', 'default.target')).code === 0;
    });
  }

  /** Stops its units, as the end of the user's last session does. */
  async logOut() {
    if (!existsSync(this.cgroup)) return;
    this.process.kill();
    await until('systemd has ended', () => this.process.exitCode !== null);
    removeCgroup(this.cgroup);
  }

  systemctl(...args) {
    return run(['systemctl', '--user', ...args], { env: this.env });
  }

  async show(unit, ...properties) {
    const { stdout } = await this.systemctl('show', `--property=${properties.join()}`, unit);
    return Object.fromEntries(
      stdout
        .trim()
        .split('\n')
        .map((line) => line.split('=')),
    );
  }
}
