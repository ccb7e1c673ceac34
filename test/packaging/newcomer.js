import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, realpathSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Lab, ROOT, run } from '../support/nodes.js';
import { succeed } from './support.js';

/** All that install.sh and uninstall.sh take from the system, but for a download. */
const TOOLS = 'cat chmod cp dirname grep head ln mkdir mktemp mv ps readlink rm rmdir sed sh sort'.split(' ');

export const INSTALL = join(ROOT, 'install.sh');

/** A user with an empty home and no Node. Their PATH has the system's `tools`, and `bin` in their prefix. */
export class Newcomer {
  constructor(t, tools = []) {
    this.lab = Lab.of(t);
    this.home = join(realpathSync(this.lab.folder), "Zoë's home");
    this.prefix = join(this.home, 'my programs');
    this.uninstall = join(this.prefix, 'lib/memcloud/uninstall.sh');
    this.node = this.lab.node('newcomer', { home: join(this.home, '.memcloud') });
    const system = this.lab.path('system');
    for (const folder of [this.home, system]) mkdirSync(folder);
    const find = ['-ec', 'for tool; do command -v "$tool"; done', 'sh', ...TOOLS, ...tools];
    for (const path of execFileSync('sh', find, { encoding: 'utf8' }).trim().split('\n'))
      symlinkSync(path, join(system, path.split('/').pop()));
    const settings = { MEMCLOUD_HOST: '127.0.0.1', MEMCLOUD_PORT: '0', MEMCLOUD_MEMORY: '64mb' };
    this.env = {
      ...settings,
      LANG: 'C.UTF-8',
      HOME: this.home,
      TMPDIR: this.home,
      PATH: `${this.prefix}/bin:${system}`,
    };
  }

  command(args, env) {
    return ['env', '-i', ...Object.entries({ ...this.env, ...env }).map((pair) => pair.join('=')), ...args];
  }

  run(args, env) {
    return run(this.command(args, env), { cwd: this.home });
  }

  /** Resolves with what the command printed, if it succeeds. */
  type(args, env) {
    return succeed(this.command(args, env), { cwd: this.home });
  }

  install(env) {
    return this.run([INSTALL, '--prefix', this.prefix], env);
  }

  /** Every path in their home. */
  get files() {
    return readdirSync(this.home, { recursive: true }).sort();
  }
}
