// Handlers' files, and the `memrun` program that users give them to.
import { mkdirSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { commandFor, Lab, launch, run } from './nodes.js';

/** A user's folder, with no node_modules. It is their home too, so that nothing here reaches the real one. */
export class Project {
  /** @param node The node that `memrun` talks to. Without one, none is running. */
  constructor(lab, node) {
    this.folder = join(realpathSync(lab.folder), 'my project');
    this.env = { HOME: this.folder, MEMCLOUD_HOME: node?.home ?? lab.path('unused-home') };
    mkdirSync(this.folder);
  }

  static of(t) {
    return new Project(Lab.of(t));
  }

  path(name) {
    return join(this.folder, name);
  }

  write(name, contents) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), contents);
    return this.path(name);
  }

  memrun(args, { env, input, release } = {}) {
    return run([...commandFor('memrun', release), ...args], {
      cwd: this.folder,
      env: { ...this.env, ...env },
      input,
    });
  }

  /** For a command that runs until it is stopped, which it is when the test ends. */
  spawn(t, args) {
    const child = launch([...commandFor('memrun'), ...args], { cwd: this.folder, env: this.env });
    t.teardown(() => (child.kill(), child.done));
    return child;
  }

  async json(...args) {
    const { code, stdout, stderr } = await this.memrun([...args, '--json']);
    if (code !== 0) throw new Error(`memrun ${args.join(' ')} exited ${code}: ${stderr}`);
    return JSON.parse(stdout);
  }
}

/** A handler's source. `body` starts on line 3, and has the service as `svc`. */
export function handlerSource(options, body) {
  return `import { MemoryService } from 'memcloud/run';
const svc = new MemoryService(${JSON.stringify({ memory: '256Mi', ...options })});
${body}
export default svc;
`;
}

/** The same text as editors and shells on Windows save it. */
export const SAVED_AS = {
  'UTF-8 with a byte-order mark': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16, big-endian': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  CRLF: (text) => Buffer.from(text.replaceAll('\n', '\r\n')),
};
