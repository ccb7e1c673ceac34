import { mkdirSync } from 'node:fs';
import { builtBinary } from '../../support/binary.js';
import { Project } from '../../support/handlers.js';
import { Lab, launch, run } from '../../support/nodes.js';

export const BINARY = await builtBinary();

/** A user of the binary who has nothing else: their PATH is an empty folder, so there is no Node and no npm. */
export class BareUser {
  binary = BINARY;

  constructor(t) {
    this.lab = Lab.of(t);
    this.node = this.lab.node('bare', { home: this.lab.path('my home') });
    this.project = new Project(this.lab, this.node);
    mkdirSync(this.lab.path('empty'));
  }

  command(args, env) {
    const variables = {
      ...this.project.env,
      MEMCLOUD_HOST: '127.0.0.1',
      PATH: this.lab.path('empty'),
      ...env,
    };
    return ['env', '-i', ...Object.entries(variables).map((pair) => pair.join('=')), this.binary, ...args];
  }

  run(args, { env, input } = {}) {
    return run(this.command(args, env), { cwd: this.project.folder, input });
  }

  startNode(options) {
    return this.run(['memcli', 'node', 'start', '--port', '0', '-m', '64mb'], options);
  }

  /** Runs `memrun serve` until the test ends. Resolves with `{ url }`, or with how the command failed. */
  serve(t, file) {
    const command = this.command(['memrun', 'serve', file, '--port', '0', '--json']);
    const child = launch(command, { cwd: this.project.folder });
    t.teardown(() => (child.kill(), child.done));
    const answering = new Promise((resolve) =>
      child.stdout.once('data', (line) => resolve(JSON.parse(line))),
    );
    return Promise.race([answering, child.done]);
  }
}
